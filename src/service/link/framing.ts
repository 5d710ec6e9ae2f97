import { ActorError } from '../../protocol/errors.js';
import { BodyBuffer, budgetedBytes } from '../http/body.js';
import { type TransferBudget, tooLarge } from '../http/budget.js';

/* A frame is the bytes 12 34, a type of 16 bits, a length of 32, both big-endian, and a packet of that length. */

export const FrameType = { Request: 2, Response: 3, Install: 4 } as const;

const MAGIC = Buffer.of(0x12, 0x34, 0);
const HEAD_BYTES = 8;
/** The start of a packet, up to the end of its message id. */
const ID_BYTES = 8;

export interface LinkFrame {
  readonly type: number;
  readonly body: Buffer;
  /** Set if the frame is rejected. `body` then holds only its first bytes, and no more frames follow. */
  readonly error?: ActorError;
}

export function packFrame(type: number, body: Uint8Array): Buffer {
  const head = Buffer.alloc(HEAD_BYTES);
  MAGIC.copy(head);
  head.writeUInt16BE(type, 2);
  head.writeUInt32BE(body.length, 4);
  return Buffer.concat([head, body]);
}

/**
 * Splits a stream of byte chunks into link frames. Unlike WAMR's host, it never skips unexpected bytes. If it
 * did, any web page could send it a frame as the body of an HTTP request.
 */
export class Deframer {
  readonly #budget: TransferBudget;
  readonly #limits: ReadonlyMap<number, number>;
  /** The current frame's header, and the first bytes of its body. */
  #start = Buffer.alloc(0);
  #body: BodyBuffer | undefined;

  /** `limits` maps each valid frame type to its largest body size. */
  constructor(budget: TransferBudget, limits: ReadonlyMap<number, number>) {
    this.#budget = budget;
    this.#limits = limits;
  }

  get midFrame(): boolean {
    return this.#start.length > 0;
  }

  /**
   * Yields the frames that `part` completes, and throws at the first byte that cannot belong to a frame. A
   * frame's body counts against the budget until the next frame is requested.
   */
  *read(part: Buffer): Generator<LinkFrame> {
    let rest = part;
    const take = (length: number): Buffer => {
      const taken = rest.subarray(0, Math.max(length, 0));
      rest = rest.subarray(taken.length);
      return taken;
    };
    const fill = (length: number): boolean => {
      if (this.#start.length < length)
        this.#start = Buffer.concat([this.#start, take(length - this.#start.length)]);
      return this.#start.length >= length;
    };
    while (rest.length > 0) {
      const headed = fill(HEAD_BYTES);
      this.#checkStart();
      if (!headed) return;
      const [type, length] = [this.#start.readUInt16BE(2), this.#start.readUInt32BE(4)];
      if (!fill(HEAD_BYTES + Math.min(length, ID_BYTES))) return;
      const begun = this.#start.subarray(HEAD_BYTES);
      try {
        const body = this.#body ?? this.#begin(type, length, begun);
        body.add(take(length - body.length));
        if (body.length < length) return;
      } catch (error) {
        yield { type, body: begun, error: error as ActorError };
        return;
      }
      yield { type, body: (this.#body as BodyBuffer).bytes };
      this.release();
    }
  }

  /** Discards the current frame, and releases its bytes from the budget. */
  release(): void {
    if (this.#body) this.#budget.release(budgetedBytes(this.#body.bytes));
    this.#body = undefined;
    this.#start = Buffer.alloc(0);
  }

  #checkStart(): void {
    const start = this.#start;
    const magic = start.subarray(0, MAGIC.length);
    if (
      !magic.equals(MAGIC.subarray(0, magic.length)) ||
      (start.length > 3 && !this.#limits.has(start.readUInt16BE(2)))
    )
      throw new ActorError('invalid_args', `A frame cannot begin with ${start.toString('hex', 0, 4)}`);
  }

  #begin(type: number, length: number, begun: Buffer): BodyBuffer {
    const limit = this.#limits.get(type) as number;
    if (length > limit) throw tooLarge('The frame', limit);
    this.#body = new BodyBuffer(this.#budget, length);
    this.#body.add(begun);
    return this.#body;
  }
}
