import { expect, test } from 'vitest';
import { read } from './support.js';

const { packages } = JSON.parse(read('package-lock.json'));

test('the lock file names no registry host, so it installs from any mirror', () => {
  expect(Object.keys(packages)).toContain('node_modules/piscina');
  expect(Object.keys(packages).filter((path) => 'resolved' in packages[path])).toEqual([]);
});
