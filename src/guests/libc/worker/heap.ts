import { PAGE_BYTES } from '../../../protocol/layout.js';
import { Rules } from '../../../protocol/setup.js';
import { importsAllocator, managesMemory } from '../../allocators.js';
import type { HostHeap } from '../../common/worker/builtin.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { noAllocatorError } from '../../common/worker/memory/allocator-advice.js';
import { Blocks, blockSizeFor, HEADER, LISTS_BYTES } from './blocks.js';
import { trap } from './library.js';

/**
 * The mark at the start of the heap's root. After it come the end of the last region, the total bytes of all
 * regions, and the free lists.
 */
const MARK = 0x31706568;
const END = 4;
const TOTAL = 8;
const LISTS = 16;
const ROOT_BYTES = LISTS + LISTS_BYTES;

/** The end of the memory that the heap can use, since pointers have 32 bits. */
const CEILING = 2 ** 32 - PAGE_BYTES;
/** The smallest region that is worth adding: one block, and the empty block that ends the region. */
const MIN_REGION_BYTES = blockSizeFor(0) + HEADER;
const CALL_FUEL = 20;

const roundUp = (bytes: number, unit: number): number => Math.ceil(bytes / unit) * unit;

/** The heap that the host runs for a guest. It touches no memory until its first use. */
export class Heap implements HostHeap {
  /** Where the root lies, or 0 before the first use. */
  root = 0;
  /**
   * The end of the memory after the root that belongs to the heap. An older image knows of less, and without this
   * would leak the rest.
   */
  reach = 0;
  readonly #guest: GuestInstance;
  #blocks: Blocks | undefined;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  moveTo(root: number, reach: number): void {
    this.root = root;
    this.reach = reach;
    this.#blocks = undefined;
  }

  malloc(bytes: number): number {
    this.#guest.charge(CALL_FUEL);
    const size = blockSizeFor(bytes);
    if (size >= CEILING || !(this.exists() || this.#create())) return 0;
    const take = () => this.#open().take(size);
    const block = take() || (this.#reclaim() && take()) || (this.#extend(size) ? take() : 0);
    return block && block + HEADER;
  }

  /** Frees a block. A pointer that is not a live block is ignored. */
  free(pointer: number): void {
    this.#guest.charge(CALL_FUEL);
    if (this.#capacity(pointer) > 0) this.#open().release(pointer - HEADER);
  }

  realloc(pointer: number, bytes: number): number {
    if (pointer === 0) return this.malloc(bytes);
    const guest = this.#guest;
    guest.charge(CALL_FUEL);
    const has = this.#capacity(pointer);
    if (has <= 0) trap(guest, `realloc was given ${pointer}, which is not a live block of the heap`);
    if (this.#open().resize(pointer - HEADER, blockSizeFor(bytes))) return pointer;
    guest.chargeBytes(has);
    const moved = this.malloc(bytes);
    if (moved === 0) return 0;
    guest.memory.view(moved, has).set(guest.memory.view(pointer, has));
    this.free(pointer);
    return moved;
  }

  owns(pointer: number): boolean {
    return this.#capacity(pointer) > 0;
  }

  /**
   * Whether the heap may be used. A guest with an allocator of its own gets no new heap, unless it imports an
   * allocator as well.
   */
  isAllowed(): boolean {
    return !this.#hasOwnAllocator() || importsAllocator(this.#guest.layout) || this.exists();
  }

  /** Whether an allocator inside the guest may take the same memory. The first rules did not check this. */
  #hasOwnAllocator(): boolean {
    const { layout, setup } = this.#guest;
    return setup.rules !== Rules.First && managesMemory(layout);
  }

  #capacity(pointer: number): number {
    return this.exists() ? this.#open().usedSize(pointer - HEADER) - HEADER : 0;
  }

  #open(): Blocks {
    const { buffer } = this.#guest.memory;
    if (this.#blocks?.buffer === buffer) return this.#blocks;
    this.#blocks = new Blocks(buffer, this.root + LISTS, () =>
      trap(this.#guest, 'its heap is damaged. It wrote outside a block, or to one that it had freed'),
    );
    return this.#blocks;
  }

  /**
   * Whether the heap has been created. This looks in the memory, since loading an image may have brought a heap or
   * wiped one.
   */
  exists(): boolean {
    if (this.root !== 0 && this.#open().get(this.root) === MARK) return true;
    const candidates = [this.#declaredBase() ?? this.#initialBytes()];
    if (this.#hasOwnAllocator()) candidates.push(this.#initialBytes());
    const found = candidates.find((at) => at !== 0 && this.#open().get(at) === MARK);
    if (found === undefined) return false;
    this.moveTo(found, 0);
    return true;
  }

  #initialBytes(): number {
    return (this.#guest.memory.type?.min ?? 0) * PAGE_BYTES;
  }

  /** Where the module says that its free memory begins. */
  #declaredBase(): number | undefined {
    const guest = this.#guest;
    if (guest.layout.side) return guest.layout.side.heapBase;
    const [base, dataEnd] = ['__heap_base', '__data_end'].map((name) => {
      const index = guest.find('global', name) ?? -1;
      const type = guest.layout.globals[index];
      return type?.type === 'i32' && !type.mutable ? guest.global(index).value >>> 0 : undefined;
    });
    return base === undefined || dataEnd === undefined ? undefined : roundUp(Math.max(base, dataEnd, 1), 16);
  }

  #create(): boolean {
    const { layout, memory } = this.#guest;
    if (!this.isAllowed()) throw noAllocatorError(layout);
    // The guest's own allocator may begin at `__heap_base`, so beside one the heap takes only new pages.
    const { type } = memory;
    const base = this.#hasOwnAllocator() && type?.max !== type?.min ? undefined : this.#declaredBase();
    const root = this.root || (base ?? Math.max(memory.size, 16));
    const start = root + ROOT_BYTES;
    // Pages that the guest has added are its own.
    const end = roundUp(Math.max(start + MIN_REGION_BYTES, this.#initialBytes()), PAGE_BYTES);
    const before = memory.size;
    if (!this.#growTo(end)) return false;
    this.moveTo(root, Math.max(this.reach, end));
    memory.view(root, ROOT_BYTES).fill(0);
    this.#open().set(root, MARK);
    this.#add(start, end);
    this.#guest.chargeBytes(memory.size - before);
    return true;
  }

  /** Takes back memory that belongs to the heap but that a loaded image did not know of. */
  #reclaim(): boolean {
    const end = this.#open().get(this.root + END);
    return end < this.reach && this.#add(end, this.reach);
  }

  /** Makes a free block of `size` bytes out of new pages. */
  #extend(size: number): boolean {
    const { memory } = this.#guest;
    const blocks = this.#open();
    const start = memory.size;
    const joined = blocks.get(this.root + END) === start;
    const needed = Math.max(
      joined ? size - blocks.freeBefore(start - HEADER) : size + HEADER,
      MIN_REGION_BYTES,
    );
    const allowed = this.#allowed();
    if (needed > allowed) return false;
    // Growing is slow, so a large heap takes an eighth more if it can.
    const preferred = Math.min(Math.max(needed, blocks.get(this.root + TOTAL) / 8), allowed);
    if (!this.#growTo(start + preferred) && !this.#growTo(start + needed)) return false;
    this.#add(start, memory.size);
    if (start === this.reach) this.reach = memory.size;
    this.#guest.chargeBytes(memory.size - start);
    return true;
  }

  #allowed(): number {
    const left = (this.#guest.setup.heapBytes ?? CEILING) - this.#open().get(this.root + TOTAL);
    return left - (left % 8);
  }

  #add(start: number, end: number): boolean {
    const blocks = this.#open();
    const bytes = Math.min(end - start, this.#allowed());
    if (bytes < MIN_REGION_BYTES) return false;
    blocks.add(start, start + bytes, blocks.get(this.root + END) === start);
    blocks.set(this.root + END, start + bytes);
    blocks.set(this.root + TOTAL, blocks.get(this.root + TOTAL) + bytes);
    return true;
  }

  #growTo(bytes: number): boolean {
    const { memory, room } = this.#guest;
    return bytes <= Math.min(CEILING, memory.size + room) && memory.growTo(bytes);
  }
}
