import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../project/support.js';

test.each(['test/types', 'test/types/declared'])(
  '%s compiles, except for its marked lines',
  async (folder) => {
    const args = [join(root, 'node_modules/typescript/bin/tsc'), '-p', join(root, folder)];
    const outcome = await new Promise((resolve) => {
      execFile(process.execPath, args, (error, stdout) => resolve({ stdout, failed: error !== null }));
    });
    expect(outcome).toEqual({ stdout: '', failed: false });
  },
);
