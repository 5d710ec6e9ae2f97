import type { PreparedCommand } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import type { GuestAccess, ImportCall, ImportHandler } from '../types.js';

/** Holds a call's state while handlers update it. This is the actor's own state, or one that the call brought. */
export interface StateCell {
  state: unknown;
}

/** The settings of a call that concern its import handler. */
export interface HandlerSettings {
  readonly cell: StateCell;
  readonly handler: ImportHandler | undefined;
  readonly context: unknown;
  readonly recorder:
    | { annotate(call: ImportCall): void; callSystem?(name: string, args: unknown[]): unknown }
    | undefined;
}

/** What a route can use of an open import, in which the guest is suspended until it gets an answer. */
export interface ImportContext {
  /** The import's name, as error messages show it. */
  readonly label: string;
  readonly handlerSettings: HandlerSettings;
  /** Creates the `call.actor` through which a handler reaches the suspended guest. */
  createAccessor(): GuestAccess;
  /** Runs a command inside the import. `fuel` replaces the caller's budget if it is given. */
  run<T>(prepared: PreparedCommand<T>, fuel: number | undefined): Promise<T>;
}

/** How the parent answers one imported function, or the guest's host I/O. */
export interface ImportRoute {
  readonly label: string;
  /** True if asking again could give another answer, or do something twice. */
  readonly effect: boolean;
  /** True if the guest names this import only when it calls it, so that no linkage says how it was declared. */
  readonly named?: boolean;
  /** Returns the answer, or a promise of it. */
  ask(openImport: ImportContext, args: unknown[]): unknown;
  /** Checks an answer, stores its state in `cell` and returns its values. A wrong answer changes nothing. */
  accept(answer: unknown, cell: StateCell): readonly unknown[] | ActorError;
}
