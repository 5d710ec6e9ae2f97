import { expect, test } from 'vitest';
import { filesUnder, outputOf } from './support.js';

test.each(filesUnder('examples', '.js'))('%s runs', async (path) => {
  expect(await outputOf(process.execPath, [path])).not.toBe('');
});

test('the demo revives a cart, threads state, and counts on in a second process', async () => {
  const output = await outputOf(process.execPath, ['examples/demo.js']);
  expect(output).toMatch(/kill -9\n.*guest_error\n.*add\('plum'\) = \{"pear":2,"plum":1\}/);
  expect(output).toContain('pow(2, 5) = 32, after asking for 1*2, 2*2, 4*2, 8*2, 16*2');
  const [, first] = output.match(/process (\d+): add\(41\) = 41/);
  const [, second] = output.match(/process (\d+): add\(1\) = 42/);
  expect(second).not.toBe(first);
});
