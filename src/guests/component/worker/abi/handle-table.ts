import { ActorError } from '../../../../protocol/errors.js';
import { MAX_HANDLES } from '../../values/limits.js';
import { trap } from './trap.js';

/** What a resource is to whoever implements it: a number, or the encoded data of a resource of the user's imports. */
export type Representation = number | string;

/** A call that has been lent resources. It must drop their handles before it returns. */
export interface BorrowScope {
  borrows: number;
}

export interface Handle {
  /** An index into `ComponentPlan.resources`. */
  readonly resource: number;
  readonly rep: Representation;
  /** The call for which the resource is borrowed. It is `undefined` if the handle owns the resource. */
  readonly scope: BorrowScope | undefined;
  /** How many calls in progress have borrowed the resource through this handle. */
  lends: number;
}

/** A table between calls, when it holds no borrowed handles. `free` has the empty slots in the order of their release. */
export interface SavedTable {
  readonly handles: readonly (readonly [index: number, resource: number, rep: Representation])[];
  readonly free: readonly number[];
}

/** Counts the slots of all of an actor's tables, which lie outside its memory and so outside its cap on memory. */
export class HandleQuota {
  used = 0;

  take(): void {
    if (this.used >= MAX_HANDLES)
      throw new ActorError(
        'limit_exceeded',
        `A component can have ${MAX_HANDLES} resource handles at a time`,
      );
    this.used++;
  }
}

/** The resource handles of one component instance. Index 0 is never used, and the slot freed last is filled first. */
export class HandleTable {
  readonly #quota: HandleQuota;
  #slots: (Handle | undefined)[] = [undefined];
  #free: number[] = [];

  constructor(quota: HandleQuota) {
    this.#quota = quota;
  }

  add(resource: number, rep: Representation, scope?: BorrowScope): number {
    if (this.#free.length === 0) this.#quota.take();
    const index = this.#free.pop() ?? this.#slots.length;
    this.#slots[index] = { resource, rep, scope, lends: 0 };
    if (scope) scope.borrows++;
    return index;
  }

  get(index: number, resource: number): Handle {
    const handle = this.#slots[index];
    if (!handle) throw trap(`unknown handle index ${index}`);
    if (handle.resource !== resource)
      throw trap(`handle index ${index} is used with the wrong resource type`);
    return handle;
  }

  remove(index: number, resource: number): Handle {
    const handle = this.get(index, resource);
    if (handle.lends > 0) throw trap(`handle index ${index} cannot be given up while it is borrowed`);
    if (handle.scope) handle.scope.borrows--;
    this.#release(index);
    return handle;
  }

  /** Ends all borrowing, after a failure has cut short the calls that borrowed. */
  endBorrows(): void {
    this.#slots.forEach((handle, index) => {
      if (handle?.scope) this.#release(index);
      else if (handle) handle.lends = 0;
    });
  }

  save(): SavedTable {
    return {
      handles: this.#slots.flatMap((handle, index) =>
        handle ? [[index, handle.resource, handle.rep] as const] : [],
      ),
      free: [...this.#free],
    };
  }

  /** Replaces the contents. The caller has checked `saved`, and has reset the quota. */
  load({ handles, free }: SavedTable): void {
    this.#quota.used += handles.length + free.length;
    this.#slots = new Array(1 + handles.length + free.length).fill(undefined);
    for (const [index, resource, rep] of handles)
      this.#slots[index] = { resource, rep, scope: undefined, lends: 0 };
    this.#free = [...free];
  }

  #release(index: number): void {
    this.#slots[index] = undefined;
    this.#free.push(index);
  }
}
