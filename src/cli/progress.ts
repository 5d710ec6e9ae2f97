import { performance } from 'node:perf_hooks';
import { MIB } from '../service/defaults.js';

const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

const inMib = (bytes: number) => (bytes / MIB).toFixed(1);

/** A line on standard error that shows the progress of a large transfer. It is drawn only on a terminal. */
export class ProgressLine {
  readonly #verb: string;
  #drawnAt: number | undefined;

  constructor(verb: string) {
    this.#verb = verb;
  }

  readonly update = (bytes: number, total: number): void => {
    if (total >= MIB) this.#draw(bytes, total, `${inMib(bytes)} of ${inMib(total)} MiB`);
  };

  readonly count = (done: number, total: number): void => this.#draw(done, total, `${done} of ${total}`);

  clear(): void {
    if (this.#drawnAt !== undefined) process.stderr.write(CLEAR_LINE);
  }

  #draw(done: number, total: number, amount: string): void {
    if (!process.stderr.isTTY) return;
    if (done < total && performance.now() < (this.#drawnAt ?? -Infinity) + REDRAW_MS) return;
    this.#drawnAt = performance.now();
    process.stderr.write(`${CLEAR_LINE}${this.#verb} ${amount} (${Math.floor((100 * done) / total)}%)`);
  }
}
