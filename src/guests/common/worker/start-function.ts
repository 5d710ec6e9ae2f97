import { ActorError } from '../../../protocol/errors.js';
import type { Value } from '../../../protocol/values.js';
import { KINDS } from '../../registry.js';
import type { Saveable } from './builtin.js';
import type { GuestInstance } from './instance.js';

const VERSION = 1;

const RUNS_ONCE = KINDS.flatMap(({ secondStartAdvice }) => secondStartAdvice ?? []).join(' ');

/**
 * Tracks whether a command's `_start` has run. Most runtimes trap when it is entered twice, and this class explains
 * that trap. The second call is still tried, since some programs survive it.
 */
export class StartFunction implements Saveable {
  /** The function index of `_start`, if the module exports it. */
  readonly index: number | undefined;
  readonly #guest: GuestInstance;
  #hasRun = false;

  constructor(guest: GuestInstance) {
    this.#guest = guest;
    this.index = guest.find('function', '_start');
  }

  /** Calls any exported function, and keeps track if that is `_start`. */
  invoke(func: number, args: readonly unknown[]): Value[] {
    const guest = this.#guest;
    if (func !== this.index) return guest.invoke(guest.func(func), args);
    const again = this.#hasRun;
    this.#hasRun = true;
    try {
      return guest.invoke(guest.func(func), args);
    } catch (error) {
      if (!again || !(error instanceof WebAssembly.RuntimeError)) throw error;
      const { code, message } = guest.failureOf(error);
      throw new ActorError(code, `${RUNS_ONCE} ${message}`);
    }
  }

  /** Gives the state for a snapshot. This is a stored format: see docs/formats.md. */
  save(): unknown {
    return this.#hasRun ? { version: VERSION } : undefined;
  }

  load(saved: unknown): void {
    if (saved !== undefined && Object(saved).version !== VERSION)
      throw new TypeError(`the state of its _start is not of version ${VERSION}`);
    this.#hasRun = saved !== undefined;
  }
}
