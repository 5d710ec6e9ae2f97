import { rateRow, timeRow } from '../rows.js';
import {
  callRates,
  computeTimes,
  diskBytesPerActor,
  PLAIN,
  startTimes,
  WITH_ZOD,
} from '../scripts/measures.js';
import { figure } from '../table.js';

export const legend = `B for calls: piscina.run of the same function with the same values.
B for starts: creating a piscina and getting the first answer of the same script. The actor's time has its first answer too.
Disk is what each further actor adds to a folder, which holds the module and its base image once.`;

const diskRow = (work, file) => ({
  work,
  target: 'at most 150 KB',
  async measure() {
    const kb = (await diskBytesPerActor(file)) / 1000;
    return { median: `${figure(kb)} KB`, met: kb <= 150 };
  },
});

/** A row that only reports, since an interpreter has no target against a compiler. */
const computeRow = (work, name, argument) => ({
  ...timeRow(work, Infinity, 'Node', () => computeTimes(name, argument)),
  target: 'none',
});

export const rows = [
  rateRow('A method with a small object in and out, one at a time', 1.5, 'B', callRates),
  timeRow('Start where an actor of the module has stopped', 0.01, 'B', () => startTimes(PLAIN)),
  timeRow('Start, with zod bundled', 0.01, 'B', () => startTimes(WITH_ZOD)),
  diskRow('Disk for a hibernating actor with little data', PLAIN),
  diskRow('Disk, with zod bundled', WITH_ZOD),
  computeRow('Compute: fib(28)', 'fib', 28),
  computeRow('Compute: sort, group and serialise 20,000 records', 'report', 20_000),
];
