import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** Writes a file, in a folder of its own that is removed when the current test ends. Returns its path. */
export function scratchFile(name, contents) {
  const folder = mkdtempSync(join(tmpdir(), 'wasm-actors-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const path = join(folder, name);
  writeFileSync(path, contents);
  return path;
}
