import type { GuestInstance } from '../../guests/common/worker/instance.js';
import type { Layout } from '../../protocol/layout.js';
import type { Value } from '../../protocol/values.js';

/** The worker's side of the globals that the host gave. Changes travel as index, value, index, value… */
export class SharedGlobals {
  /** As the parent last knew them. */
  readonly values: Map<number, Value>;
  readonly mutable: readonly number[];

  constructor(layout: Layout, given: ReadonlyMap<number, Value>) {
    this.values = new Map(given);
    this.mutable = [...given.keys()].filter((index) => layout.globals[index]?.mutable);
  }

  changesOf(guest: GuestInstance): Value[] {
    return this.mutable.flatMap((index) => {
      const value = guest.atBoundary(guest.global(index).value as Value);
      return Object.is(value, this.values.get(index)) ? [] : [index, value];
    });
  }

  /** Notes changes as known to both sides. With `guest`, they are the host's and are made there too. */
  markSynchronized(changes: readonly unknown[], guest?: GuestInstance): void {
    for (let i = 0; i < changes.length; i += 2) {
      const [index, value] = [changes[i] as number, changes[i + 1] as Value];
      if (guest) guest.global(index).value = guest.atBoundary(value);
      this.values.set(index, guest ? guest.global(index).value : value);
    }
  }
}
