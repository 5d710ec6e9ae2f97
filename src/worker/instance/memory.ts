import { constants } from 'node:buffer';
import type { LinearMemory } from '../../guests/common/worker/instance.js';
import { ActorError } from '../../protocol/errors.js';
import { type MemoryType, PAGE_BYTES } from '../../protocol/layout.js';
import type { GrowthWatch } from './growth.js';

/**
 * Calls `use` with an index of the type that the engine wants. Node 24 takes the sizes and indices of 64-bit
 * memories and tables as bigints, and Node 20 as numbers.
 */
export function withIndex<T>(is64: boolean, index: number, use: (index: number) => T): T {
  if (!is64) return use(index);
  try {
    return use(BigInt(index) as unknown as number);
  } catch (error) {
    if (error instanceof TypeError) return use(index);
    throw error;
  }
}

const NO_BYTES = new ArrayBuffer(0);
/** How many bytes are searched at once, because Buffer's fast search takes 32-bit lengths. */
const SEARCH_BYTES = 2 ** 30;

/** A guest's memory, bounds-checked at its present size. A guest without one has zero bytes. */
export class GuestMemory implements LinearMemory {
  readonly #memory: WebAssembly.Memory | undefined;
  readonly type: MemoryType | undefined;
  readonly #growth: GrowthWatch;
  readonly #index: number;

  constructor(
    memory: WebAssembly.Memory | undefined,
    type: MemoryType | undefined,
    growth: GrowthWatch,
    index: number,
  ) {
    this.#growth = growth;
    this.#index = index;
    this.#memory = memory;
    this.type = type;
  }

  get buffer(): ArrayBuffer {
    return this.#memory?.buffer ?? NO_BYTES;
  }

  get size(): number {
    return this.buffer.byteLength;
  }

  /** Gives a view of some bytes. It is valid only until guest code runs again, since growth detaches it. */
  view(offset: number, length: number): Uint8Array {
    const { buffer } = this;
    if (offset >= 0 && length >= 0 && offset + length <= buffer.byteLength) {
      if (length <= constants.MAX_LENGTH) return new Uint8Array(buffer, offset, length);
      throw new ActorError(
        'limit_exceeded',
        `Cannot take ${length} bytes of memory at once: a Uint8Array holds at most ${constants.MAX_LENGTH} ` +
          'in this version of Node. Read the memory in parts, or use Node 22 or later',
      );
    }
    const memory = this.#memory ? `memory has ${buffer.byteLength} bytes` : 'module has no memory';
    throw new ActorError('out_of_bounds', `Cannot reach ${length} bytes at offset ${offset}: the ${memory}`);
  }

  /** The bytes from `pointer` up to the first NUL. */
  terminated(pointer: number): Uint8Array {
    this.view(pointer, 1);
    const { buffer } = this;
    for (let from = pointer; from < buffer.byteLength; from += SEARCH_BYTES) {
      const found = Buffer.from(buffer, from, Math.min(SEARCH_BYTES, buffer.byteLength - from)).indexOf(0);
      if (found >= 0) return this.view(pointer, from + found - pointer);
    }
    throw new ActorError('out_of_bounds', `The string at ${pointer} has no NUL before the end of memory`);
  }

  /** Grows to at least `bytes`, and says whether it could. See `GrowthWatch` for when it throws instead. */
  growTo(bytes: number): boolean {
    const pages = Math.ceil((bytes - this.size) / PAGE_BYTES);
    if (pages <= 0) return true;
    const memory = this.#memory;
    if (!memory) return false;
    try {
      withIndex(this.type?.is64 === true, pages, (delta) => memory.grow(delta));
      return true;
    } catch (error) {
      this.#growth.memoryFailed(this.#index, this.size / PAGE_BYTES + pages, error);
      return false;
    }
  }

  /**
   * Replaces the contents by an image, and zeroes the rest. `room` is the bytes left under a cap that this memory
   * shares with others.
   */
  load(image: Uint8Array, room: number): void {
    const before = this.size;
    if (image.length > before + room || !this.growTo(image.length)) {
      const max = this.type ? this.type.max : 0;
      const own = max !== undefined && max * PAGE_BYTES < image.length;
      const reason = own
        ? `: its maximum is ${max * PAGE_BYTES}`
        : ': that is past limits.memoryBytes, or more than Node gives';
      throw new ActorError(
        'limit_exceeded',
        `The memory cannot grow to the image's ${image.length} bytes${reason}`,
      );
    }
    this.view(0, image.length).set(image);
    if (before > image.length) this.view(image.length, before - image.length).fill(0);
  }
}
