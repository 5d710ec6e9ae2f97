import { rateRow, timeRow } from '../rows.js';
import { dataGuest, ownHeapGuest } from '../system/heaps.js';
import { callRates, forkTimes, spawnCarts } from '../system/history.js';

export const legend = `Durable actors in a folder. Calls with the default history are set against calls with historyCalls: 0.
A fork is set against a call that wakes the same actor. A shared heap is in the base image, which a fork need not copy.`;

const WITHOUT = 'without history';

export const rows = [
  rateRow('Calls, one caller', 0.9, WITHOUT, () => callRates(1, 1)),
  rateRow('Calls, 64 callers on 8 actors', 0.9, WITHOUT, () => callRates(64, 8)),
  rateRow('Script calls, 64 callers on 8 actors', 0.9, WITHOUT, () => callRates(64, 8, spawnCarts)),
  timeRow('Fork, 16 MiB of shared heap', 3, 'a wake', () => forkTimes(dataGuest(16))),
  timeRow('Fork, 16 MiB of its own', 3, 'a wake', () => forkTimes(ownHeapGuest(16))),
];
