import type { GuestMemory } from '../instance/memory.js';

const BLOCK_BYTES = 4096;
const BLOCK_WORDS = BLOCK_BYTES / 4;
/**
 * How much of a memory is scanned through one view. Views and Buffer's offsets have 32 bits, and a memory may be
 * larger.
 */
const WINDOW_BYTES = 2 ** 30;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/**
 * Finds the runs of blocks between `from` and `to` that are not all zero. The list alternates offsets and lengths.
 */
export function findRuns({ buffer }: GuestMemory, from: number, to: number): number[] {
  const runs: number[] = [];
  let end = -1;
  for (let base = from; base < to; base += WINDOW_BYTES) {
    const bytes = Buffer.from(buffer, base, Math.min(WINDOW_BYTES, to - base));
    const words = new Int32Array(buffer, base, bytes.length / 4);
    for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
      // Checking two words recognises most used blocks without the cost of a native call.
      const unsure = words[at / 4] === 0 && words[at / 4 + BLOCK_WORDS / 2] === 0;
      if (unsure && ZEROS.compare(bytes, at, at + BLOCK_BYTES) === 0) continue;
      if (end === base + at) (runs[runs.length - 1] as number) += BLOCK_BYTES;
      else runs.push(base + at, BLOCK_BYTES);
      end = base + at + BLOCK_BYTES;
    }
  }
  return runs;
}

export function forEachRun(runs: readonly number[], visit: (offset: number, length: number) => void): void {
  for (let i = 0; i < runs.length; i += 2) visit(runs[i] as number, runs[i + 1] as number);
}

/**
 * Zeroes a range of memory. It writes only to blocks that are not zero yet, since untouched pages take no physical
 * memory.
 */
export function clear(memory: GuestMemory, from: number, to: number): void {
  const start = Math.min(Math.ceil(from / BLOCK_BYTES) * BLOCK_BYTES, to);
  const end = Math.max(Math.floor(to / BLOCK_BYTES) * BLOCK_BYTES, start);
  const zero = (offset: number, length: number) => memory.view(offset, length).fill(0);
  forEachRun([from, start - from, ...findRuns(memory, start, end), end, to - end], zero);
}
