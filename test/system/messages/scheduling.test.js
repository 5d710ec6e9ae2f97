import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { start } from 'wasm-actors';
import { cli } from '../../cli/command.js';
import { failsWith } from '../../support.js';
import { ACCOUNT, openForTest, restartable, scratchFolder, statuses, storeOfSample } from '../support.js';
import { PEER, until } from './support.js';

async function peers(system) {
  const allowCall = ['a', 'b', 'nobody'];
  return [await system.spawn('a', PEER, { allowCall }), await system.spawn('b', PEER, { allowCall })];
}
const hasNotes = (actor, notes) => until(async () => expect(await actor.exports.notes()).toEqual(notes));
const failingTimes = (count) => ({
  test: {
    check() {
      if (count-- > 0) throw new Error('not now');
    },
  },
});

test('a call is listed until it is made, and an id replaces or removes it', async () => {
  const [a] = await peers(await openForTest());
  const at = new Date(8.64e15);
  await a.schedule('note', [new Map([[1n, 2]])], { at, id: 'far' });
  await a.schedule('note', ['replaced'], { afterMs: 60_000, id: 'x' });
  await a.schedule('note', ['made'], { afterMs: 30, id: 'x' });
  const removed = await a.schedule('note', ['removed'], { afterMs: 60_000 });
  expect([await a.unschedule(removed), await a.unschedule(removed)]).toEqual([true, false]);
  await hasNotes(a, ['made']);
  expect(await a.scheduled()).toEqual([
    {
      id: 'far',
      actor: 'a',
      name: 'note',
      args: [new Map([[1n, 2]])],
      at: +at,
      status: 'pending',
      attempts: 0,
    },
  ]);
});

test('wrong options and arguments are refused', async () => {
  const [a] = await peers(await openForTest());
  const wrong = [
    { afterMs: -1 },
    { at: new Date(NaN) },
    { at: 1, afterMs: 1 },
    { everyMs: 0 },
    { id: '' },
    { in: 1 },
    5,
  ];
  for (const when of wrong) await failsWith('invalid_options', a.schedule('note', [], when));
  await failsWith('invalid_args', a.schedule('note', 'x'));
  await failsWith('invalid_args', a.schedule('note', [() => {}]));
  await failsWith('limit_exceeded', a.schedule('note', [new Uint8Array(2 ** 20)]));
  expect(await a.scheduled()).toEqual([]);
});

test('calls go by due time and then by commit, and a turn that fails sends nothing', async () => {
  const system = await openForTest();
  const [a, b] = await peers(system);
  const events = (await system.subscribe('news'))[Symbol.asyncIterator]();
  await failsWith('guest_error', a.exports.sendAndFail('b'));
  const at = Date.now() + 200;
  await a.exports.send(
    ['b', 'note', [4], { at: at + 1 }],
    ['b', 'note', [2], { at }],
    ['b', 'note', [3], { at }],
    ['b', 'note', [1], { at: 0 }],
  );
  await hasNotes(b, [1, 2, 3, 4]);
  const value = { deep: [{ big: 1n }, new Set([null])] };
  await a.exports.tell('news', value);
  expect((await events.next()).value).toMatchObject({ topic: 'news', actor: 'a', value });
});

test('a failure is retried and holds nothing back, and a hopeless call is kept and reported', async () => {
  const reports = [];
  const system = await openForTest({
    imports: failingTimes(2),
    onAppError: ({ code }, name) => reports.push([code, name]),
  });
  const [a, b] = await peers(system);
  await a.exports.send(['b', 'flaky', [1]], ['nobody', 'note', [], { id: 'lost' }], ['b', 'note', [2]]);
  await hasNotes(b, [2, 1]);
  expect(await a.scheduled()).toMatchObject([
    { id: 'lost', status: 'abandoned', attempts: 1, error: { code: 'not_found' } },
  ]);
  expect(reports).toEqual([['not_found', 'a']]);
  expect(await a.exports.cancel('lost')).toBe(true);
});

test.each(['a', 'b'])('a repeating call to %s goes on until it is removed', async (to) => {
  const system = await openForTest({ imports: failingTimes(1) });
  const [a] = await peers(system);
  const count = async () => (await system.actor(to).exports.notes()).length;
  const [id] = await a.exports.send([to, 'flaky', [0], { everyMs: 20 }]);
  await until(async () => expect(await count()).toBeGreaterThan(4));
  await a.unschedule(id);
  await sleep(50);
  const last = await count();
  await sleep(100);
  expect(await count()).toBe(last);
});

test.each([false, true])(
  'alarms outlive a restart (abrupt: %s), and only a due one wakes its actor',
  async (abrupt) => {
    const handle = await restartable({ abrupt });
    const [a, b] = await peers(handle.system);
    await b.schedule('note', [], { afterMs: 3_600_000 });
    const at = Date.now() + 400;
    await a.schedule('note', ['once'], { at });
    const system = await handle.reopen({}, () => sleep(at - Date.now()));
    await until(async () => expect(await statuses(system)).toEqual({ a: 'awake', b: 'hibernating' }));
    await hasNotes(system.actor('a'), ['once']);
    expect(await system.actor('b').scheduled()).toHaveLength(1);
    expect((await statuses(system)).b).toBe('hibernating');
  },
);

test('the index wakes a hibernating actor for a later alarm', async () => {
  const system = await openForTest({ idleMs: 10 });
  const [a] = await peers(system);
  const events = (await system.subscribe())[Symbol.asyncIterator]();
  const at = Date.now() + 5400;
  await a.schedule('tell', ['ring'], { at });
  await events.next();
  expect(Date.now()).toBeGreaterThanOrEqual(at);
});

test('a handler schedules with its turn, also for a core module', async () => {
  const onImport = (state, call) => {
    call.schedule('account', 'add', [5]);
    return { results: [], state };
  };
  const system = await openForTest({ onImport });
  const account = await system.spawn('account', ACCOUNT);
  await (await system.spawn('a', PEER)).exports.flaky();
  await until(async () => expect(await account.exports.add(0)).toBe(5));
});

test('a constructor schedules, restore leaves calls alone, and an archive carries them but no grant', async () => {
  const system = await openForTest();
  const script = PEER.script.replace(
    'seen = [];',
    `seen = []; id = schedule(self, 'note', ['born'], { id: 'first' });`,
  );
  const a = await system.spawn('a', { script }, { allowCall: ['b'] });
  await hasNotes(a, ['born']);
  const snapshot = await a.snapshot();
  await a.schedule('note', ['later'], { afterMs: 500 });
  await a.restore(snapshot);
  const copy = await system.import('copy', await system.export('a'));
  for (const actor of [a, copy]) await hasNotes(actor, ['born', 'later']);
  expect(await copy.exports.name()).toBe('copy');
  await expect(copy.exports.send(['b', 'note'])).rejects.toThrow(/may not call "b"/);
});

test("a guest's call waits for the answer, is made once for a key or a message, and cannot deadlock", async () => {
  let failures = 0;
  const check = () => {
    if (failures++ % 2 === 0) throw new Error('not now');
  };
  const system = await openForTest({ imports: { test: { check } } });
  const [a, b] = await peers(system);
  expect(await a.exports.ask('b', 'name')).toBe('b');
  expect([await a.exports.codeOf('b', 'missing'), await a.exports.codeOf('c', 'name')]).toEqual([
    'function_not_found',
    'forbidden',
  ]);
  await failsWith('import_failed', a.call('askFlaky', ['b'], { key: 'k' }));
  await a.call('askFlaky', ['b'], { key: 'k' });
  await a.schedule('askFlaky', ['b']);
  await hasNotes(a, [1, 2]);
  expect(await b.exports.notes()).toEqual(['asked', 'asked']);
  await failsWith('would_deadlock', a.exports.ask('a', 'name'));
  await failsWith('would_deadlock', a.exports.ask('b', 'ask', ['a', 'name']));
});

test('a plain actor is told that it needs a system', async () => {
  const actor = await start(PEER);
  await expect(actor.exports.name()).rejects.toThrow(
    /self of wasm-actors\/guest works only in a call of a durable actor/,
  );
  await actor.stop();
});

test('a guest reaches its own kind and what allowCall names, and a scheduled call creates its receiver', async () => {
  const system = await openForTest();
  await system.spawn('peer:spawned', PEER);
  await system.deploy('peer', PEER);
  await system.deploy('other', PEER, { allowCall: ['peer'] });
  await system.actor('other:1').schedule('send', [['peer:1', 'send', [['peer:2', 'note', [1]]]]]);
  await until(async () => expect((await system.actor('peer:2').describe()).status).toBe('awake'));
  await hasNotes(system.actor('peer:2'), [1]);
  for (const to of ['other:1', 'peer:spawned', 'peer'])
    expect(await system.actor('peer:1').exports.codeOf(to, 'name')).toBe('forbidden');
  await failsWith('not_found', system.actor('peer:3').scheduled());
});

test('an upgrade and a revert leave scheduled calls current, and a fork has none', async () => {
  const system = await openForTest();
  const [a, b] = await peers(system);
  await a.exports.note('before');
  const [{ seq }] = await a.history();
  await a.exports.send(['b', 'note', ['once']], ['b', 'note', [], { afterMs: 60_000, id: 'far' }]);
  await hasNotes(b, ['once']);
  const fork = await system.fork('a', 'fork');
  await a.revert(seq);
  await system.upgrade('a', { script: PEER.script.replace('seen = [];', 'seen = []; added = 1;') });
  await a.exports.send(['b', 'note', ['after']]);
  await hasNotes(b, ['once', 'after']);
  await until(async () => expect(await a.scheduled()).toMatchObject([{ id: 'far' }]));
  expect([await fork.scheduled(), await fork.exports.name()]).toEqual([[], 'fork']);
});

test('the stored sample of scheduled calls opens, and its overdue call is made', async () => {
  const system = await openForTest({ store: storeOfSample('scheduled-2', 2) });
  const a = system.actor('a');
  await until(async () =>
    expect(await a.scheduled()).toMatchObject([
      { id: 'lost', status: 'abandoned', error: { code: 'function_not_found' } },
      { id: 'far', args: [1], at: 8e15, everyMs: 1000 },
    ]),
  );
  expect(await a.exports.add(0)).toBe(5);
});

test('a call that has taken effect can no longer be removed', async () => {
  const [a, b] = await peers(await openForTest());
  const [id] = await a.exports.send(['b', 'note', [1]]);
  await hasNotes(b, [1]);
  expect(await a.unschedule(id)).toBe(false);
});

test('a receiver recognises a call that its sender sends again after a year', async () => {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const system = await openForTest({ keyMs: 1, snapshotEvery: 1 });
  const [a, b] = await peers(system);
  // The archive is taken in the sender's next turn, and so lists the call as not yet delivered.
  const [, archive] = await Promise.all([a.exports.send(['b', 'note', ['once']]), system.export('a')]);
  await hasNotes(b, ['once']);
  await system.remove('a');
  vi.setSystemTime(Date.now() + 365 * 86_400_000);
  await b.exports.note('later');
  expect(Buffer.from(archive).includes('once')).toBe(true);
  const back = await system.import('a', archive);
  await until(async () => expect(await back.scheduled()).toEqual([]));
  expect(await b.exports.notes()).toEqual(['once', 'later']);
});

test('a copied store makes its calls', async () => {
  const [from, to] = [scratchFolder(), scratchFolder()];
  const source = await openForTest({ store: from });
  await (await source.spawn('a', ACCOUNT)).schedule('add', [5], { afterMs: 1000 });
  await source.close();
  expect((await cli('copy', from, to)).code).toBe(0);
  const system = await openForTest({ store: to });
  await until(async () => expect(await system.actor('a').scheduled()).toEqual([]));
  expect(await system.actor('a').exports.add(0)).toBe(5);
});
