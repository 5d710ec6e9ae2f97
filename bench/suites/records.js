import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { COUNTER } from '../core/guests.js';
import { check, interleave, plainModule, time } from '../harness.js';
import { timeRow } from '../rows.js';
import { withFolder, withSystem } from '../system/stores.js';
import { figure } from '../table.js';

const LARGE_TABLE = new URL('../../fixtures/large-table.wat', import.meta.url);
const SLOTS = 2_000_000;
const STATE_BYTES = 50_000;

/** Measures the first call to an actor in a newly opened system, against building its table in a bare instance. */
const wakeTable = (build, lastSlot) => () =>
  withFolder(async (store) => {
    await withSystem({ store }, async (system) => {
      // The actor starts from a snapshot, so that waking restores the table and replays no call.
      const builder = await system.spawn('builder', LARGE_TABLE);
      await build(builder.exports);
      await system.spawn('a', LARGE_TABLE, { snapshot: await builder.snapshot() });
      await system.remove('builder');
    });
    const module = await plainModule(LARGE_TABLE);
    const verify = (value) => check(value, lastSlot);
    async function buildBare() {
      const { exports } = new WebAssembly.Instance(module);
      await build(exports);
      return exports.at(SLOTS - 1);
    }
    return interleave(
      {
        actor: () =>
          withSystem({ store }, (system) =>
            time(
              () => system.actor('a').call('at', [SLOTS - 1]),
              ({ results }) => verify(results[0]),
            ),
          ),
        baseline: () => time(buildBare, verify),
      },
      3,
    );
  });

async function mixed(exports) {
  await exports.grow(SLOTS, 0);
  await exports.mix(0);
}

/** The megabytes of a store folder after 1,000 calls to an actor whose large state never changes. */
const diskAfterCalls = (keyOf) =>
  withFolder(async (store) => {
    await withSystem({ store }, async (system) => {
      const actor = await system.spawn('a', COUNTER, { state: 'x'.repeat(STATE_BYTES) });
      for (let i = 0; i < 1000; i++) {
        const { results, state } = await actor.call('add', [1], { key: keyOf(i) });
        check(results[0], i + 1);
        check(state.length, STATE_BYTES);
      }
    });
    const files = readdirSync(store, { recursive: true }).map((file) => statSync(join(store, file)));
    return files.reduce((sum, { size }) => sum + size, 0) / 1e6;
  });

export const legend = `A table is woken in a newly opened system. Building it is the guest's own work in a bare instance.
Disk is the size of the store folder, with the room that it keeps in reserve.`;

export const rows = [
  timeRow(
    'Wake 2 million slots of one function',
    4,
    'building them',
    wakeTable((exports) => exports.grow(SLOTS, 2), 2),
  ),
  timeRow(
    'Wake 2 million null slots',
    4,
    'building them',
    wakeTable((exports) => exports.grow(SLOTS, 0), 0),
  ),
  timeRow('Wake 2 million mixed slots', 4, 'building them', wakeTable(mixed, 3)),
  {
    work: 'Disk for 1,000 keyed calls, with an unchanged 50 KB state',
    target: 'at most 1 MB more than without keys',
    async measure() {
      const [keyed, bare] = [await diskAfterCalls((i) => `key ${i}`), await diskAfterCalls(() => undefined)];
      return {
        median: `${figure(keyed)} MB`,
        ratio: `${figure(keyed / bare)} × without keys (${figure(bare)} MB)`,
        met: keyed - bare <= 1,
      };
    },
  },
];
