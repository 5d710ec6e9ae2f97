import type { GuestInstance } from '../../common/worker/instance.js';

/**
 * The pointers of the stacks that a component's core instances keep in memory. A failed import skips the epilogues
 * that pop those stacks, which would shrink with every failure. Each pointer is the same at the start of every call,
 * so it is read only until it is known. A pointer of 0 is not known yet: the adapter for WASI preview 1 makes its
 * stack when it is first used.
 */
export class StackPointers {
  readonly #guest: GuestInstance;
  readonly #tops = new Map<WebAssembly.Global, unknown>();
  #unknown: readonly WebAssembly.Global[] | undefined;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
  }

  /** Called ahead of each call. */
  note(): void {
    this.#unknown ??= (this.#guest.layout.linked ?? []).flatMap(({ stackPointer }) =>
      stackPointer === undefined ? [] : this.#guest.global(stackPointer),
    );
    for (const pointer of this.#unknown) {
      const top: unknown = pointer.value;
      if (!top) continue;
      this.#tops.set(pointer, top);
      this.#unknown = this.#unknown.filter((other) => other !== pointer);
    }
  }

  restore(): void {
    for (const [pointer, top] of this.#tops) pointer.value = top;
  }

  /** Called when a snapshot replaces the instance's state. */
  forget(): void {
    this.#tops.clear();
    this.#unknown = undefined;
  }
}
