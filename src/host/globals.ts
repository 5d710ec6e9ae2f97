import { ActorError, messageOf } from '../protocol/errors.js';
import { type GlobalType, type Layout, labelOf } from '../protocol/layout.js';
import { explainValue, toValue, type Value } from '../protocol/values.js';
import type { Bindings, BoundGlobal } from './bind.js';

function attempt<T>(global: BoundGlobal, use: () => T): T {
  try {
    return use();
  } catch (cause) {
    throw new ActorError(
      'import_failed',
      `The accessor of ${labelOf(global.entry)} threw: ${messageOf(cause)}`,
      { cause },
    );
  }
}

function read(global: BoundGlobal): Value {
  const given = attempt(global, global.get);
  const value = toValue(global.type, given);
  if (value !== undefined) return value;
  throw new ActorError(
    'invalid_response',
    `The host's global ${labelOf(global.entry)} ${explainValue(global.type, given)}`,
  );
}

/** The present values of the constant globals that the host gives, by index. */
export const readConstants = ({ globals }: Bindings): Map<number, Value> =>
  new Map(
    [...globals].flatMap(([index, global]) =>
      global && !global.mutable ? [[index, read(global)] as const] : [],
    ),
  );

/** `bindings`, with `constants` in place of whatever the host gives for constant globals from now on. */
export function withConstants(
  bindings: Bindings,
  layout: Layout,
  constants: ReadonlyMap<number, Value>,
): Bindings {
  const globals = new Map([...bindings.globals].filter(([, global]) => !global || global.mutable));
  for (const entry of layout.imports) {
    const value = entry.kind === 'global' ? constants.get(entry.index) : undefined;
    if (value === undefined) continue;
    const type = layout.globals[entry.index] as GlobalType;
    globals.set(entry.index, { ...type, kind: 'global', entry, get: () => value, set: undefined });
  }
  return { ...bindings, globals };
}

/** `bindings`, with zero in place of whatever the host or an actor has put in the mutable globals. */
export function withZeroedMutables(bindings: Bindings): Bindings {
  const globals = new Map(bindings.globals);
  for (const [index, global] of globals)
    if (global?.mutable) globals.set(index, { ...global, get: () => 0, set: undefined });
  return { ...bindings, globals };
}

/** What one durable call has written to the host's globals, so that a rollback can take it back. */
export class GlobalWrites {
  readonly #writes = new Map<BoundGlobal, { before: unknown; after: unknown }>();

  set(global: BoundGlobal, value: Value): void {
    const now = global.get();
    const last = this.#writes.get(global);
    global.set?.(value);
    // If the host has set the global since the guest's last write, a rollback returns to the host's value.
    this.#writes.set(global, {
      before: last && Object.is(last.after, now) ? last.before : now,
      after: global.get(),
    });
  }

  /** Gives each global its earlier value, unless someone else has set it since. Never throws. */
  undo(): void {
    for (const [global, { before, after }] of this.#writes) {
      try {
        if (Object.is(global.get(), after)) global.set?.(before);
      } catch {
        // The call has already failed, and its own error is the one to report.
      }
    }
    this.#writes.clear();
  }
}

/**
 * The host's side of one instance's imported globals. Changes travel as a flat list of index and value pairs.
 */
export class HostGlobals {
  /** The values that the worker last knew, by global index. */
  readonly values = new Map<number, Value>();
  readonly mutable = new Map<number, BoundGlobal>();

  constructor({ globals }: Bindings) {
    for (const [index, global] of globals) {
      // A global that failed to link gets a placeholder, so that it is not also reported as missing.
      this.values.set(index, global ? read(global) : 0);
      if (global?.mutable) this.mutable.set(index, global);
    }
  }

  /** Returns the changes that the host has made, and marks them as known to the worker. */
  takeChanges(): Value[] {
    const now = [...this.mutable].map(([index, global]) => [index, read(global)] as const);
    const changes = now.filter(([index, value]) => !Object.is(value, this.values.get(index)));
    for (const [index, value] of changes) this.values.set(index, value);
    return changes.flat();
  }

  /** Marks changes as known to the worker, without setting the host's globals. */
  note(changes: Value[]): Value[] {
    for (let i = 0; i < changes.length; i += 2)
      this.values.set(changes[i] as number, changes[i + 1] as Value);
    return changes;
  }

  /**
   * Sets the host's globals to the guest's new values. If a setter throws, the others still run, and the
   * first error is returned.
   */
  apply(changes: readonly unknown[], writes: GlobalWrites | undefined): ActorError | undefined {
    let failure: ActorError | undefined;
    for (let i = 0; i < changes.length; i += 2) {
      const [index, value] = [changes[i] as number, changes[i + 1] as Value];
      const global = this.mutable.get(index) as BoundGlobal;
      this.values.set(index, value);
      try {
        attempt(global, () => (writes ? writes.set(global, value) : global.set?.(value)));
      } catch (error) {
        failure ??= error as ActorError;
      }
    }
    return failure;
  }
}
