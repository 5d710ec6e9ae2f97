import type { GuestFunction } from '../../../common/worker/builtin.js';
import type { HandleTable } from './handle-table.js';
import { trap } from './trap.js';

/** The state of one component instance. */
export interface InstanceState {
  readonly handles: HandleTable;
  /** False while a call is in the instance, or in one that it contains. */
  mayEnter: boolean;
  /** False while the instance runs its `realloc` or a `post-return`. */
  mayLeave: boolean;
}

const EMPTY = Buffer.alloc(0);
const EMPTY_VIEW = new DataView(new ArrayBuffer(0));

/** The memory and the allocator that a function's canonical options name. */
export class AbiMemory {
  /** The views are valid from a `check` or a `reallocate` until the guest runs again. */
  bytes: Buffer = EMPTY;
  view: DataView = EMPTY_VIEW;
  readonly #instance: InstanceState;
  readonly #memory: { readonly buffer: ArrayBuffer } | undefined;
  readonly #realloc: GuestFunction | undefined;

  /** Validation has made sure that a function has the memory and the `realloc` that its types need. */
  constructor(
    instance: InstanceState,
    memory: { readonly buffer: ArrayBuffer } | undefined,
    realloc: GuestFunction | undefined,
  ) {
    this.#instance = instance;
    this.#memory = memory;
    this.#realloc = realloc;
  }

  /** Traps unless a region is aligned and lies within the memory. `what` names the region in the message. */
  check(pointer: number, length: number, alignment: number, what: string): void {
    if ((pointer & (alignment - 1)) !== 0)
      throw trap(`unaligned pointer: ${what} at ${pointer} must be aligned to ${alignment} bytes`);
    // Growth detaches the views, which then have a length of 0.
    if (pointer + length < this.bytes.length) return;
    const buffer = this.#memory?.buffer;
    if (buffer && buffer !== this.bytes.buffer) {
      this.bytes = Buffer.from(buffer);
      this.view = new DataView(buffer);
    }
    if (pointer + length > this.bytes.length)
      throw trap(`${what} of ${length} bytes at ${pointer} is out of bounds of its memory`);
  }

  allocate(alignment: number, size: number): number {
    return this.reallocate(0, 0, alignment, size);
  }

  reallocate(old: number, oldSize: number, alignment: number, size: number): number {
    this.#instance.mayLeave = false;
    const pointer = ((this.#realloc as GuestFunction)(old, oldSize, alignment, size) as number) >>> 0;
    this.#instance.mayLeave = true;
    this.check(pointer, size, alignment, "realloc's block");
    return pointer;
  }
}
