import { nextTurn } from '../../protocol/timers.js';

/** How many bytes are copied in one turn of the event loop. The first touch of new memory is what takes the time. */
export const BYTES_PER_TURN = 2 ** 19;

/** Like `Buffer.concat`, but lets the event loop run while a large buffer is filled. */
export async function concatInTurns(chunks: readonly Uint8Array[]): Promise<Buffer> {
  const whole = Buffer.allocUnsafe(chunks.reduce((sum, { length }) => sum + length, 0));
  let [offset, pausedAt] = [0, 0];
  for (const chunk of chunks) {
    for (let start = 0; start < chunk.length; start += BYTES_PER_TURN) {
      if (offset - pausedAt >= BYTES_PER_TURN) {
        await nextTurn();
        pausedAt = offset;
      }
      const slice = chunk.subarray(start, start + BYTES_PER_TURN);
      whole.set(slice, offset);
      offset += slice.length;
    }
  }
  return whole;
}
