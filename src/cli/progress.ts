import { MIB } from '../service/defaults.js';

const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

const inMib = (bytes: number) => (bytes / MIB).toFixed(1);

/** One line on standard error that follows a large transfer. Only a terminal gets it. */
export class ProgressLine {
  readonly #verb: string;
  #drawnAt: number | undefined;

  constructor(verb: string) {
    this.#verb = verb;
  }

  readonly update = (bytes: number, total: number): void => {
    if (!process.stderr.isTTY || total < MIB) return;
    if (bytes < total && performance.now() < (this.#drawnAt ?? -Infinity) + REDRAW_MS) return;
    this.#drawnAt = performance.now();
    const percent = Math.floor((100 * bytes) / total);
    process.stderr.write(`${CLEAR_LINE}${this.#verb} ${inMib(bytes)} of ${inMib(total)} MiB (${percent}%)`);
  };

  clear(): void {
    if (this.#drawnAt !== undefined) process.stderr.write(CLEAR_LINE);
  }
}
