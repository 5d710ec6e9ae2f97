import { ActorError, Exhausted } from '../../protocol/errors.js';
import { Growth, type Maxima } from '../../protocol/layout.js';
import { isStackOverflow } from './traps.js';

const hostExhausted = () =>
  new Exhausted(
    'memory',
    "The host has no memory for the guest's memory or table to grow, although the growth is within its " +
      'limits. Free some memory, or set limits.memoryBytes so that the guest is refused before the host runs out',
  );

const CAP_HINT = '. Before that, its memory was not allowed to grow past limits.memoryBytes';

/**
 * Records why a memory or table could not grow, whether the guest or a built-in asked. Growth past a maximum is
 * refused on every machine, so the guest may be told. Growth within the maximum fails only where the host is short
 * of memory. A deterministic guest must not see that, so its call ends instead.
 */
export class GrowthWatch {
  readonly #maxima: Maxima;
  readonly #deterministic: boolean;
  /** Holds a `Growth`. The rewritten module writes it too, if it has a growth instruction. */
  readonly #outcome: { value: number };

  constructor(maxima: Maxima, deterministic: boolean, global: WebAssembly.Global | undefined) {
    this.#maxima = maxima;
    this.#deterministic = deterministic;
    this.#outcome = global ?? { value: Growth.Fine };
  }

  /** Handles the engine's error when a memory could not grow to `pages`. Throws if the guest must not be told. */
  memoryFailed(index: number, pages: number, error: unknown): void {
    const withinMaximum = pages <= (this.#maxima.pages[index] as number);
    this.#failed(withinMaximum, error);
    if (!withinMaximum && this.#maxima.capped[index]) this.#outcome.value = Growth.Capped;
  }

  /** Does for a table what `memoryFailed` does for a memory. */
  tableFailed(index: number, slots: number, error: unknown): void {
    this.#failed(slots <= (this.#maxima.slots[index] as number), error);
  }

  /** The error to report for a command that ended with `failure`, given the growth that has failed before it. */
  explain(failure: ActorError): ActorError {
    const outcome = this.#outcome.value;
    if (outcome === Growth.Fine) return failure;
    this.#outcome.value = Growth.Fine;
    if (outcome === Growth.HostExhausted) return hostExhausted();
    if (failure.code !== 'wasm_trap' || failure instanceof Exhausted) return failure;
    // The hint goes at the end of the first line, above the guest's stack.
    return new ActorError('wasm_trap', failure.message.replace(/\.?$/m, CAP_HINT));
  }

  /** Forgets earlier failures, when the instance is given another state. */
  reset(): void {
    this.#outcome.value = Growth.Fine;
  }

  #failed(withinMaximum: boolean, error: unknown): void {
    if (!this.#deterministic) return;
    if (isStackOverflow(error)) throw error;
    if (!withinMaximum) return;
    // The failure is recorded as well as thrown, since clean-up after a failed call discards its own errors.
    this.#outcome.value = Growth.HostExhausted;
    throw hostExhausted();
  }
}
