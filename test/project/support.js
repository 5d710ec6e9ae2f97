import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const read = (path) => readFileSync(join(root, path), 'utf8');

/** Paths from the project's root, with forward slashes. */
export function filesUnder(folder, extension) {
  return readdirSync(join(root, folder), { recursive: true })
    .filter((path) => path.endsWith(extension))
    .map((path) => `${folder}/${path.replaceAll(sep, '/')}`);
}

/** What a program prints. Rejects, with all its output, unless it exits with 0 in time. */
export async function outputOf(command, args, options) {
  try {
    const settings = { cwd: root, timeout: 50_000, killSignal: 'SIGKILL', ...options };
    return (await promisify(execFile)(command, args, settings)).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

/** What an ES module, given as text, prints. */
export const outputOfScript = (script, options) =>
  outputOf(process.execPath, ['--input-type=module', '-e', script], options);
