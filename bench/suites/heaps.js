import { timeRow } from '../rows.js';
import {
  dataGuest,
  delayBesideLargeHeap,
  diskBytes,
  initializedGuest,
  luaGuest,
  rollbackTimes,
  spawnTimes,
  wakeTimes,
} from '../system/heaps.js';
import { figure } from '../table.js';

export const legend = `Durable actors in a folder, with maxAwake: 4. Each row is set against a one-page counter in the same run.
The 16 MiB are a data segment, and the 160 MiB are filled by a start function. Their calls change four bytes.
Each Lua actor has 12 MiB of its own. The bound on disk grows with the heap, and those on time do not.`;

const ONE_PAGE = 'one page';

function diskRow(work, guest, atMostMb) {
  return {
    work,
    target: `at most ${atMostMb} MB`,
    async measure() {
      const mb = (await diskBytes(guest)) / 1e6;
      return { median: `${figure(mb)} MB`, met: mb <= atMostMb };
    },
  };
}

const rowsFor = (label, guest, scale) => [
  timeRow(`${label}: spawn`, 4, ONE_PAGE, () => spawnTimes(guest)),
  timeRow(`${label}: a call to one of 40 hibernating actors`, 4, ONE_PAGE, () => wakeTimes(guest)),
  timeRow(`${label}: a trap, then a call`, 4, ONE_PAGE, () => rollbackTimes(guest)),
  diskRow(`${label}: disk for 40 actors`, guest, 48 * scale),
];

export const rows = [
  ...rowsFor('16 MiB', dataGuest(16), 1),
  ...rowsFor('160 MiB', initializedGuest(160), 10),
  timeRow('Lua: a call to one of 8 hibernating actors', 4, ONE_PAGE, () => wakeTimes(luaGuest, 8)),
  timeRow('Lua: a trap, then a call', 4, ONE_PAGE, () => rollbackTimes(luaGuest)),
  {
    work: 'Event-loop delay beside 256 MiB heaps that trap, wake and checkpoint',
    target: 'p99 under 10 ms',
    async measure() {
      const { p99, max } = await delayBesideLargeHeap();
      return { median: `p99 ${figure(p99)} ms`, ratio: `the worst: ${figure(max)} ms`, met: p99 < 10 };
    },
  },
];
