import type { GuestInstance } from '../../guests/common/worker/instance.js';
import type { Layout } from '../../protocol/layout.js';
import type { Value } from '../../protocol/values.js';

/**
 * Keeps the globals that the host gave in step between the worker and the parent. A list of changes alternates
 * indices and values.
 */
export class SharedGlobals {
  /** The values that the parent last knew, by index. */
  readonly values: Map<number, Value>;
  readonly mutable: readonly number[];

  constructor(layout: Layout, given: ReadonlyMap<number, Value>) {
    this.values = new Map(given);
    this.mutable = [...given.keys()].filter((index) => layout.globals[index]?.mutable);
  }

  /** Lists the globals that the guest has changed since the parent last heard of them. */
  changesOf(guest: GuestInstance): Value[] {
    return this.mutable.flatMap((index) => {
      const value = guest.atBoundary(guest.global(index).value as Value);
      return Object.is(value, this.values.get(index)) ? [] : [index, value];
    });
  }

  /**
   * Records changes as known to both sides. If `guest` is given, they come from the host and are applied to it too.
   */
  markSynchronized(changes: readonly unknown[], guest?: GuestInstance): void {
    for (let i = 0; i < changes.length; i += 2) {
      const [index, value] = [changes[i] as number, changes[i + 1] as Value];
      if (guest) guest.global(index).value = guest.atBoundary(value);
      this.values.set(index, guest ? guest.global(index).value : value);
    }
  }
}
