import type { GuestInstance } from '../../common/worker/instance.js';

/**
 * The pointers of the stacks that a component's core instances keep in memory. A failed import skips the epilogues
 * that pop those stacks, which would shrink with every failure. Each pointer is the same at the start of every call,
 * so it is read only once.
 */
export class StackPointers {
  readonly #guest: GuestInstance;
  #tops: (readonly [pointer: WebAssembly.Global, top: unknown])[] | undefined;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  /** Called ahead of each call. */
  note(): void {
    this.#tops ??= (this.#guest.layout.linked ?? []).flatMap(({ stackPointer }) => {
      if (stackPointer === undefined) return [];
      const pointer = this.#guest.global(stackPointer);
      return [[pointer, pointer.value] as const];
    });
  }

  restore(): void {
    for (const [pointer, top] of this.#tops ?? []) pointer.value = top;
  }

  /** Called when a snapshot replaces the instance's state. */
  forget(): void {
    this.#tops = undefined;
  }
}
