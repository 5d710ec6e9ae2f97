import { rateRow, timeRow } from '../rows.js';
import { durableCalls, wakeAndCall } from '../system/durable.js';
import { manyActors } from '../system/many.js';
import { figure } from '../table.js';

export const legend = `A bare write is one flushed LMDB put of 64 bytes under a rising key, in the same folder.
Memory is the anonymous memory of the process that spawned and called all the actors.`;

export const rows = [
  rateRow('Durable calls, one caller', 0.8, 'bare writes', () => durableCalls(1, 1)),
  rateRow('Durable calls, 64 callers on 8 actors', 0.5, 'bare writes from 64 writers', () =>
    durableCalls(64, 8),
  ),
  timeRow('Wake a one-page actor and call it', 2, 'a durable call', wakeAndCall),
  {
    work: '100,000 hibernating actors: memory',
    target: 'under 300 MB',
    async measure() {
      if (process.platform !== 'linux') return { skipped: 'needs /proc' };
      const { hibernatingMb, busyMb, seconds } = (await manyActors()).memory;
      const ratio = `${figure(busyMb)} MB with 64 awake; made in ${figure(seconds)} s`;
      return { median: `${figure(hibernatingMb)} MB`, ratio, met: hibernatingMb < 300 };
    },
  },
  timeRow(
    '100,000 hibernating actors: open and first call',
    2,
    'with 10,000',
    async () => (await manyActors()).opening,
  ),
];
