import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Runs the command, and resolves to `{ code, stdout, stderr }`. */
export function cli(...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [MAIN, ...args], { timeout: 40_000 }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
    );
  });
}
