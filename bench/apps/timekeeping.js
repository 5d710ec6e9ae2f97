import { setTimeout as sleep } from 'node:timers/promises';
import { compile } from 'wasm-actors';
import { inParallel, withFolder, withSystem } from '../system/stores.js';

const PERIOD_MS = 1000;
const WARM_MS = 3000;
const WINDOW_MS = 10_000;

/** The clock that guests see. */
const tickMs = () => (performance.timeOrigin + performance.now()) >>> 0;

async function timesOf({ memory }) {
  const words = async (offset, count) => [
    ...new Uint32Array(Uint8Array.from(await memory.read(offset, count * 4)).buffer),
  ];
  return words(4, (await words(0, 1))[0]);
}

/** Returns, for each tick due in the window, the delay until the guest next ran. Skipped ticks count too. */
function latenessOf([began, ...ticks], from) {
  const since = (time) => (time - began) | 0;
  const first = Math.ceil(since(from) / PERIOD_MS);
  return Array.from({ length: WINDOW_MS / PERIOD_MS }, (_, i) => {
    const due = (first + i) * PERIOD_MS;
    // The guest's clock and the timers' clock are rounded to the millisecond separately.
    const ran = ticks.map(since).find((time) => time >= due - 2);
    return Math.max((ran ?? Number.MAX_SAFE_INTEGER) - due, 0);
  });
}

export const measureTimerLateness = (count) =>
  withFolder((store) =>
    withSystem({ store }, async (system) => {
      const module = await compile(new URL('clock.wat', import.meta.url));
      await inParallel(count, 64, (i) => system.spawn(`a${i}`, module));
      await sleep(WARM_MS);
      const [from, cpu] = [tickMs(), process.cpuUsage()];
      await sleep(WINDOW_MS);
      const { user, system: kernel } = process.cpuUsage(cpu);
      const cores = (user + kernel) / 1000 / ((tickMs() - from) >>> 0);
      await sleep(PERIOD_MS);
      const late = [];
      await inParallel(count, 64, async (i) =>
        late.push(...latenessOf(await timesOf(system.actor(`a${i}`)), from)),
      );
      late.sort((a, b) => a - b);
      const [median, p99] = [0.5, 0.99].map((share) => late[Math.floor(late.length * share)]);
      const missed = late.filter((ms) => ms >= PERIOD_MS - 2).length;
      return { median, p99, missed, ticks: late.length, cores };
    }),
  );
