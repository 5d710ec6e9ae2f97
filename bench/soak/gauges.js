import { existsSync, readdirSync } from 'node:fs';
import { median } from '../harness.js';
import { figure } from '../table.js';

const MB = 2 ** 20;
const SAMPLES = 90;
/**
 * The fraction by which the last third of the samples may exceed the second third, on top of the gauge's own
 * noise.
 */
const GROWTH = 0.1;

/** Samples resources whose use must level off during the soak test. The first third of the run is warm-up. */
export class Gauges {
  #workers = 0;
  #gauges = [
    { name: 'Resident memory, MB', noise: 50, read: () => process.memoryUsage.rss() / MB },
    { name: "The parent's heap, MB", noise: 3, read: () => process.memoryUsage().heapUsed / MB },
    { name: 'Worker threads', noise: 3, read: () => this.#workers },
    { name: 'Handles and timers', noise: 10, read: () => process.getActiveResourcesInfo().length },
    ...(existsSync('/proc/self/fd')
      ? [{ name: 'Open files', noise: 12, read: () => readdirSync('/proc/self/fd').length }]
      : []),
  ].map((gauge) => ({ ...gauge, samples: [] }));
  #timer;

  constructor(seconds) {
    process.on('worker', (worker) => {
      this.#workers++;
      worker.once('exit', () => this.#workers--);
    });
    const sample = () => {
      globalThis.gc();
      for (const { read, samples } of this.#gauges) samples.push(read());
    };
    this.#timer = setInterval(sample, Math.max((seconds * 1000) / SAMPLES, 500));
  }

  finish() {
    clearInterval(this.#timer);
    const rows = this.#gauges.map(({ name, noise, samples }) => {
      const third = Math.floor(samples.length / 3);
      const medians = [0, 1, 2].map((i) => median(samples.slice(i * third, (i + 1) * third)));
      return [name, ...medians.map(figure), medians[2] <= medians[1] * (1 + GROWTH) + noise ? 'yes' : 'NO'];
    });
    return { rows, level: rows.every((row) => row.at(-1) === 'yes') };
  }
}
