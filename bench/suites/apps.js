import { inChild } from '../harness.js';
import { figure } from '../table.js';

export const legend = `Each app reads the clock in its timer's callback. Lateness is from when a tick was due until then, over ten seconds.
A tick is missed if it is a whole period late. CPU is that of the whole process, with the default of 64 threads.`;

const TIMEKEEPING = new URL('../apps/timekeeping.js', import.meta.url);

export const rows = [50, 1000].map((count) => ({
  work: `${figure(count)} apps with a one-second timer: lateness`,
  target: 'no tick missed',
  async measure() {
    const { median, p99, missed, ticks, cores } = await inChild(
      TIMEKEEPING,
      'measureTimerLateness',
      [],
      [count],
    );
    const ratio = `99%: ${p99} ms; ${figure(missed)} of ${figure(ticks)} missed; ${figure(cores * 100)}% of a core`;
    return { median: `${median} ms`, ratio, met: missed === 0 };
  },
}));
