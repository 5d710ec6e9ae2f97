import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { open as openLmdb } from 'lmdb';
import { onTestFinished } from 'vitest';
import { open } from 'wasm-actors/system';

export const ACCOUNT = new URL('../../fixtures/account.wat', import.meta.url);
export const HISTORY = fileURLToPath(new URL('../../fixtures/history.wat', import.meta.url));

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'wasm-actors-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Opens a system that is closed when the current test ends. */
export async function openForTest(options) {
  const system = await open({ store: options?.store ?? scratchFolder(), ...options });
  onTestFinished(() => system.close());
  return system;
}

/**
 * Gives `{ system, store, reopen }`. The journal survives a `reopen`, because the actors of these tests are
 * closed with fewer calls behind them than make a snapshot pay, or by `keepJournal`.
 */
export async function restartable(options) {
  const store = scratchFolder();
  const handle = {
    store,
    system: await openForTest({ store, ...options }),
    async reopen(changes, meanwhile) {
      await handle.system.close();
      await meanwhile?.();
      handle.system = await openForTest({ store, ...options, ...changes });
      return handle.system;
    },
  };
  return handle;
}

/** Makes an actor's snapshot so large that hibernating leaves its journal to be replayed. */
export async function keepJournal(handle, name, source, options) {
  const draft = await handle.system.spawn('draft', source, options);
  const image = new Uint8Array(8 * 2 ** 20).fill(1, 65536);
  image.set(await draft.memory.read(0, 65536));
  await draft.deserialize(image);
  const snapshot = await draft.snapshot();
  await handle.system.remove('draft');
  await handle.system.spawn(name, source, { ...options, snapshot });
}

/** Hands `use` one table of a closed store. */
export async function withTable(store, name, use) {
  const root = openLmdb({ path: join(store, 'actors.mdb'), maxDbs: 16 });
  try {
    return await use(root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' }));
  } finally {
    await root.close();
  }
}

export const journalLength = (store) => withTable(store, 'journal', (table) => table.getCount());

export const statuses = async (system) =>
  Object.fromEntries((await system.list()).map(({ name, status }) => [name, status]));

/** The ids that an actor of fixtures/history.wat has kept. */
export async function historyOf({ memory }) {
  const words = async (offset, count) => [
    ...new Int32Array(Uint8Array.from(await memory.read(offset, count * 4)).buffer),
  ];
  return words(4, (await words(0, 1))[0]);
}
