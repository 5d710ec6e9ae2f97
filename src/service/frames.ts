import { ActorError } from '../protocol/errors.js';

/*
 * The wire format of `POST /operations`, which the client uses. Both bodies are sequences of frames. A frame
 * is a length and an index in the batch, each 32 bits and big-endian, followed by that many bytes of
 * MessagePack. Each request frame holds one operation. The response begins once all operations are in their
 * mailboxes, and carries their outcomes as they complete. An empty frame is a heartbeat.
 */

/** The media type of both bodies. Its final number is the protocol version. */
export const FRAMES_TYPE = 'application/vnd.wasm-actors.operations.1';
/** The header that gives a batch an id, so that `DELETE /operations/ID` can abort it. */
export const BATCH_HEADER = 'batch-id';
export const MAX_BATCH = 256;
export const HEARTBEAT_MS = 500;
export const HEAD_BYTES = 8;

export interface BatchFrame {
  readonly index: number;
  readonly bytes: Uint8Array;
}

/** Encodes a frame's header: its length and its index. */
export function headOf({ index, bytes }: BatchFrame): Buffer {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head.writeUInt32BE(bytes.length, 0);
  head.writeUInt32BE(index, 4);
  return head;
}

/** Splits a stream of byte chunks into frames. */
export class FrameReader {
  /** How many bytes of the next frame have arrived. */
  bufferedBytes = 0;
  /** How many bytes the next frame is known to need. */
  neededBytes = HEAD_BYTES;
  #parts: Buffer[] = [];

  *read(part: Buffer): Generator<BatchFrame> {
    this.#parts.push(part);
    this.bufferedBytes += part.length;
    if (this.bufferedBytes < this.neededBytes) return;
    let rest = this.#parts.length === 1 ? part : Buffer.concat(this.#parts);
    for (;;) {
      this.neededBytes = HEAD_BYTES + (rest.length < HEAD_BYTES ? 0 : rest.readUInt32BE(0));
      if (rest.length < this.neededBytes) break;
      yield { index: rest.readUInt32BE(4), bytes: rest.subarray(HEAD_BYTES, this.neededBytes) };
      rest = rest.subarray(this.neededBytes);
    }
    this.#parts = rest.length > 0 ? [rest] : [];
    this.bufferedBytes = rest.length;
  }
}

/** Splits a complete request body into its frames. */
export function readBatch(body: Buffer): BatchFrame[] {
  const reader = new FrameReader();
  const frames: BatchFrame[] = [];
  for (const frame of reader.read(body)) {
    if (frames.push(frame) > MAX_BATCH)
      throw new ActorError('limit_exceeded', `A request holds at most ${MAX_BATCH} operations`);
  }
  if (reader.bufferedBytes > 0) throw new ActorError('invalid_args', 'The last operation is cut off');
  return frames;
}
