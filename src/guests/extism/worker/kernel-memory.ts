import { ActorError } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';

/** The address of the first byte. It is high, so that a small number is never taken for a handle. */
const BASE = 2 ** 30;
const MAX_BYTES = 2 ** 30;
const MAX_BLOCKS = 2 ** 20;
/** The size of a new buffer, and the largest that is kept from one call to the next. */
const [FIRST_BYTES, KEPT_BYTES] = [2 ** 12, 2 ** 22];
/**
 * Freed blocks are reused only once a call has taken this much. Extism's own kernel also reuses late, which hides
 * that some plug-ins free a block twice or read it afterwards.
 */
const REUSE_FROM_BYTES = 2 ** 16;

/** The spare bytes after each block. Some plug-ins copy a word too many, which Extism's own kernel lets pass. */
const SLACK_BYTES = 8;

/** Rounds a length up to one of eight sizes for each power of two, so that freed blocks fit later requests. */
function capacityFor(length: number): number {
  const step = Math.max(8, 2 ** (28 - Math.clz32(length)));
  return Math.ceil((length + SLACK_BYTES) / step) * step;
}

/**
 * The memory outside a plug-in's own through which all its data passes, which Extism calls the kernel's. A handle is
 * the address of a block, and the handle 0 is the empty block. Nothing that a plug-in can see here depends on earlier
 * calls, so no snapshot holds this memory.
 */
export class KernelMemory {
  readonly #guest: GuestInstance;
  #bytes = Buffer.alloc(FIRST_BYTES);
  #view = new DataView(this.#bytes.buffer);
  /** How many bytes this call has taken. A plug-in reaches none beyond them. */
  #used = 0;
  /** The length of each live block, by its handle. It is negated for a block that `release` has offered for reuse. */
  readonly #lengths = new Map<number, number>();
  /** The handles of freed blocks, by their capacity. */
  readonly #freed = new Map<number, number[]>();

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  get size(): number {
    return this.#used;
  }

  /** Frees all blocks. */
  reset(): void {
    if (this.#used === 0) return;
    this.#used = 0;
    this.#lengths.clear();
    if (this.#freed.size > 0) this.#freed.clear();
    if (this.#bytes.length > KEPT_BYTES) this.#replaceBuffer(FIRST_BYTES);
  }

  /** Gives the handle of a new block of zeros. Throws `limit_exceeded` if there is no room. */
  allocate(length: number): number {
    if (length === 0) return 0;
    const limit = this.#limit();
    if (length < 0 || length > MAX_BYTES) throw this.#noRoom(length, limit);
    const capacity = capacityFor(length);
    const fits = this.#used + capacity <= limit;
    let handle = fits && this.#used < REUSE_FROM_BYTES ? undefined : this.#freed.get(capacity)?.pop();
    if (handle === undefined && !fits) throw this.#noRoom(length, limit);
    this.#guest.chargeBytes(capacity);
    if (handle === undefined) {
      if (this.#lengths.size >= MAX_BLOCKS)
        throw new ActorError('limit_exceeded', `A plug-in may hold at most ${MAX_BLOCKS} blocks at once`);
      const end = this.#used + capacity;
      if (end > this.#bytes.length) this.#replaceBuffer(Math.min(2 * end, limit));
      handle = BASE + this.#used;
      this.#used = end;
    }
    Uint8Array.prototype.fill.call(this.#bytes, 0, handle - BASE, handle - BASE + capacity);
    this.#lengths.set(handle, length);
    return handle;
  }

  /** Frees a block. Anything but a live handle is ignored, as in Extism. */
  free(handle: number): void {
    this.release(handle);
    this.#lengths.delete(handle);
  }

  /**
   * Offers a block for reuse, but keeps its handle valid until then. Extism's runtimes disagree on whether they free
   * what a plug-in hands them, so plug-ins exist that rely on either.
   */
  release(handle: number): void {
    const length = this.#lengths.get(handle) ?? 0;
    if (length <= 0) return;
    this.#lengths.set(handle, -length);
    const capacity = capacityFor(length);
    const freed = this.#freed.get(capacity);
    if (freed) freed.push(handle);
    else this.#freed.set(capacity, [handle]);
  }

  /** The length of a block, or 0 for anything but a live handle. */
  lengthOf(handle: number): number {
    return Math.abs(this.#lengths.get(handle) ?? 0);
  }

  /** Copies text or bytes into a new block, and gives its handle. */
  store(data: string | Uint8Array): number {
    const handle = this.allocate(typeof data === 'string' ? Buffer.byteLength(data) : data.length);
    if (handle === 0) return 0;
    if (typeof data === 'string') this.#bytes.write(data, handle - BASE);
    else this.#bytes.set(data, handle - BASE);
    return handle;
  }

  /** A view of a whole block, which is valid until the next allocation. The guest pays for reading it. */
  read(handle: number): Buffer {
    const length = this.lengthOf(handle);
    if (length === 0 && handle !== 0)
      throw new ActorError('out_of_bounds', `${handle} is not the handle of a live block`);
    this.#guest.chargeBytes(length);
    return this.slice(handle, length);
  }

  /** A view of any bytes that this call has taken, which is valid until the next allocation. */
  slice(address: number, length: number): Buffer {
    const offset = length === 0 ? 0 : this.offsetOf(address, length);
    return this.#bytes.subarray(offset, offset + length);
  }

  /** The memory as a whole, for loads and stores at the positions that `offsetOf` gives. */
  get view(): DataView {
    return this.#view;
  }

  /** Turns an address into a position in `view`. Throws `out_of_bounds` unless `length` bytes are there. */
  offsetOf(address: number, length: number): number {
    const offset = address - BASE;
    if (offset >= 0 && length >= 0 && offset + length <= this.#used) return offset;
    throw new ActorError('out_of_bounds', `The ${length} bytes at ${address} are in no block of this call`);
  }

  #limit(): number {
    const { setup, memory } = this.#guest;
    const room = setup.memoryBytes === undefined ? MAX_BYTES : setup.memoryBytes - memory.size;
    return Math.min(MAX_BYTES, room, setup.heapBytes ?? MAX_BYTES);
  }

  #noRoom(length: number, limit: number): ActorError {
    const option = limit === this.#guest.setup.heapBytes ? 'limits.heapBytes' : 'limits.memoryBytes';
    return new ActorError(
      'limit_exceeded',
      `There is no room for a block of ${length} bytes: this call's blocks take ${this.#used} bytes, and ` +
        (limit === MAX_BYTES ? `the most is ${limit}` : `${option} leaves them ${limit}`),
    );
  }

  #replaceBuffer(size: number): void {
    const bytes = Buffer.alloc(size);
    this.#bytes.copy(bytes, 0, 0, this.#used);
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer);
  }
}
