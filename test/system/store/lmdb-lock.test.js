import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { failsWith } from '../../support.js';
import { ACCOUNT, openForTest, scratchFolder } from '../support.js';

const SYSTEM = new URL('../../../dist/system.js', import.meta.url);
const CONTAINER = ['unshare', '--user', '--map-root-user', '--pid', '--net', '--fork', '--kill-child'];
const hasContainers = spawnSync(CONTAINER[0], [...CONTAINER.slice(1), 'true']).status === 0;
const hasFlock = spawnSync('flock', ['--help']).status === 0;

/** Opens the folder, and then reads every file in it as a backup would. */
const OPEN = `
  const { readdirSync, readFileSync } = await import('node:fs');
  const { open } = await import('${SYSTEM}');
  globalThis.system = await open({ store: folder });
  for (const file of readdirSync(folder)) readFileSync(folder + '/' + file);`;

/** The lock of the first release, which is to be the only reader of an LMDB environment. */
const OPEN_AS_FIRST_RELEASE = `
  const lock = (await import('lmdb')).open({ path: folder + '/owner.mdb', overlappingSync: false });
  globalThis.reader = lock.useReadTransaction();
  lock.readerCheck();
  if (lock.readerList().match(/^\\s*\\d+ /gm).length > 1) throw new Error('in use by another reader');`;

const WITHOUT_NATIVE_LOCKS = `
  const { dlopen } = process;
  process.dlopen = (module, path) => {
    if (path.includes('fs-native-extensions')) throw new Error('no binary');
    return dlopen(module, path);
  };`;

/** Starts a process that runs `body` and stays. `outcome` is "opened", or the message of its error. */
async function contender(folder, body = OPEN, launcher = []) {
  const script = `const folder = process.argv[1];
    try { ${body}; console.log('opened'); } catch (error) { console.log(error.message); }
    process.stdin.resume();`;
  const [file, ...args] = [...launcher, process.execPath, '--input-type=module', '-e', script, folder];
  const child = spawn(file, args);
  const closed = once(child, 'close');
  const kill = () => (child.kill('SIGKILL') ? closed : undefined);
  onTestFinished(kill);
  const [line] = await Promise.race([once(child.stdout, 'data'), closed]);
  return { outcome: String(line).trim(), pid: child.pid, kill };
}

test('the lock survives a copy of the folder, which does not inherit it', async () => {
  const [store, copy] = [join(scratchFolder(), ...Array(3).fill('long'.repeat(30))), scratchFolder()];
  const { exports } = await (await openForTest({ store })).spawn('a', ACCOUNT);
  await exports.add(1);
  cpSync(store, copy, { recursive: true });
  expect((await contender(store)).outcome).toContain(`in use by process ${process.pid}`);
  expect((await contender(store, OPEN_AS_FIRST_RELEASE)).outcome).not.toBe('opened');
  await exports.add(1);
  expect(await (await openForTest({ store: copy })).actor('a').exports.total()).toBe(1);
  expect(await exports.total()).toBe(2);
});

test('a process of the first release keeps the folder until it is killed', async () => {
  const store = scratchFolder();
  const old = await contender(store, OPEN_AS_FIRST_RELEASE);
  expect(old.outcome).toBe('opened');
  expect((await failsWith('unavailable', openForTest({ store }))).message).toContain(`process ${old.pid}`);
  await old.kill();
  expect(await (await openForTest({ store })).list()).toEqual([]);
});

test('of processes that start together one gets the folder, and kill -9 frees it at once', async () => {
  const store = scratchFolder();
  const all = await Promise.all([0, 1, 2].map(() => contender(store)));
  const owners = all.filter(({ outcome }) => !outcome.includes('is in use by'));
  expect(owners.map(({ outcome }) => outcome)).toEqual(['opened']);
  await owners[0].kill();
  expect(await (await openForTest({ store })).list()).toEqual([]);
});

test('a thread keeps the folder from other threads and processes until it ends', async () => {
  const store = scratchFolder();
  const script = `(async () => {
    const { parentPort, workerData: folder } = require('node:worker_threads');
    ${OPEN}
    parentPort.on('message', () => {}).postMessage('opened');
  })()`;
  const thread = new Worker(script, { eval: true, workerData: store });
  onTestFinished(() => thread.terminate());
  await once(thread, 'message');
  expect((await failsWith('unavailable', openForTest({ store }))).message).toContain('another thread');
  expect((await contender(store)).outcome).toContain('is in use by');
  await thread.terminate();
  expect(await (await openForTest({ store })).list()).toEqual([]);
});

test.skipIf(process.platform !== 'linux')(
  "another program that opens the data does not reset LMDB's readers (macOS refuses its reads)",
  async () => {
    const store = scratchFolder();
    await (await openForTest({ store })).spawn('a', ACCOUNT);
    for (const file of readdirSync(store)) readFileSync(join(store, file));
    const listReaders = `
      const data = (await import('lmdb')).open({ path: folder + '/actors.mdb', overlappingSync: false });
      throw new Error(JSON.stringify(data.readerList()))`;
    expect((await contender(store, listReaders)).outcome).toContain(` ${process.pid} `);
  },
);

test.skipIf(!hasContainers).each([
  ['this release', OPEN],
  ['the first release', OPEN_AS_FIRST_RELEASE],
])('a container of %s excludes another with the same process id (needs namespaces)', async (_, body) => {
  const store = scratchFolder();
  const first = await contender(store, body, CONTAINER);
  expect(first.outcome).toBe('opened');
  expect((await contender(store, OPEN, CONTAINER)).outcome).toContain('is in use by process 1 ');
  await first.kill();
  expect((await contender(store, OPEN, CONTAINER)).outcome).toBe('opened');
});

test.skipIf(!hasFlock && !process.env.CI)(
  'the lock holds where the native package has no binary (needs flock)',
  async () => {
    const store = scratchFolder();
    const first = await contender(store, WITHOUT_NATIVE_LOCKS + OPEN);
    expect(first.outcome).toBe('opened');
    expect((await contender(store, WITHOUT_NATIVE_LOCKS + OPEN)).outcome).toContain(`process ${first.pid}`);
    await first.kill();
    expect((await contender(store, WITHOUT_NATIVE_LOCKS + OPEN)).outcome).toBe('opened');
  },
);
