import { performance } from 'node:perf_hooks';
import type { SensorDriver } from '../apps/types.js';

/**
 * The shortest interval over which CPU load is measured. A shorter one would mostly measure the reading
 * itself.
 */
const LEAST_SPAN_MS = 100;

// Readings are whole numbers, since an app's getters do not convert and a key must keep its type.
const kib = (bytes: number): number => Math.round(bytes / 1024);

function processLoad(): SensorDriver {
  let [since, used, percent] = [0, 0, 0];
  return {
    name: 'process_load',
    read() {
      const now = performance.now();
      if (now - since >= LEAST_SPAN_MS) {
        const { user, system } = process.cpuUsage();
        const ms = (user + system) / 1000;
        [since, used, percent] = [now, ms, Math.round((100 * (ms - used)) / (now - since))];
      }
      return { cpu_percent: percent };
    },
  };
}

function readMemory() {
  const { rss, heapUsed } = process.memoryUsage();
  return { rss_kib: kib(rss), heap_kib: kib(heapUsed) };
}

/** Returns the user's sensor drivers, plus each built-in sensor that none of them replaces. */
export function withOwnSensors(given: readonly SensorDriver[] = []): readonly SensorDriver[] {
  // An invalid value is passed on, so that `open` reports it.
  if (!Array.isArray(given)) return given;
  const own: SensorDriver[] = [
    ...['sensor_test1', 'sensor_test2'].map((name) => ({ name, read: () => ({ name: 'read test sensor' }) })),
    processLoad(),
    { name: 'process_memory', read: readMemory },
  ];
  return [...given, ...own.filter(({ name }) => !given.some((each) => each?.name === name && !each.index))];
}
