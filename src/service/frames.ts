import { ActorError } from '../protocol/errors.js';

/*
 * How the client and `POST /operations` talk. Both bodies are frames: a length and a place in the batch, each
 * 32 bits and big-endian, then that many bytes of MessagePack. A request has an operation in each. The answer
 * begins once all of them are in their mailboxes, and has their outcomes as they come. An empty frame is a
 * sign of life.
 */

/** The number changes with the protocol. */
export const FRAMES_TYPE = 'application/vnd.wasm-actors.operations.1';
/** Names a batch, so that `DELETE /operations/ID` can abort it. */
export const BATCH_HEADER = 'batch-id';
export const MAX_BATCH = 256;
export const HEARTBEAT_MS = 500;
export const HEAD_BYTES = 8;

export interface BatchFrame {
  readonly index: number;
  readonly bytes: Uint8Array;
}

export function headOf({ index, bytes }: BatchFrame): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head.writeUInt32BE(bytes.length, 0);
  head.writeUInt32BE(index, 4);
  return head;
}

/** Finds the frames in bytes that arrive in parts. */
export class FrameReader {
  /** How many bytes of the next frame are here, and how many it is known to need. */
  held = 0;
  wanted = HEAD_BYTES;
  #parts: Buffer[] = [];

  *read(part: Buffer): Generator<BatchFrame> {
    this.#parts.push(part);
    this.held += part.length;
    if (this.held < this.wanted) return;
    let rest = this.#parts.length === 1 ? part : Buffer.concat(this.#parts);
    for (;;) {
      this.wanted = HEAD_BYTES + (rest.length < HEAD_BYTES ? 0 : rest.readUInt32BE(0));
      if (rest.length < this.wanted) break;
      yield { index: rest.readUInt32BE(4), bytes: rest.subarray(HEAD_BYTES, this.wanted) };
      rest = rest.subarray(this.wanted);
    }
    this.#parts = rest.length > 0 ? [rest] : [];
    this.held = rest.length;
  }
}

/** The frames of a whole request. */
export function readBatch(body: Buffer): BatchFrame[] {
  const reader = new FrameReader();
  const frames: BatchFrame[] = [];
  for (const frame of reader.read(body)) {
    if (frames.push(frame) > MAX_BATCH)
      throw new ActorError('limit_exceeded', `A request holds at most ${MAX_BATCH} operations`);
  }
  if (reader.held > 0) throw new ActorError('invalid_args', 'The last operation is cut off');
  return frames;
}
