import { describe, expect, onTestFinished, test } from 'vitest';
import { createImport } from 'wasm-actors';
import { connect, serve } from 'wasm-actors/service';
import { cli } from '../cli/command.js';
import { failsWith, startForTest } from '../support.js';
import { ACCOUNT, closeAbruptly, moduleIndex, restartable, withTable } from './support.js';

const GUEST = `(module (import "env" "rate" (func $rate (result i32))) (import "env" "log" (func $log (param i32)))
  (global $total (mut i32) (i32.const 0))
  (func (export "total") (result i32) (global.get $total))
  (func $add (export "add") (param i32) (result i32)
    (global.set $total (i32.add (global.get $total) (local.get 0))) (global.get $total))
  (func (export "plain") (param i32) (call $log (local.get 0)) (drop (call $add (local.get 0))))
  (func (export "rated") (call $log (call $add (call $rate))) (if (i32.gt_u (call $rate) (i32.const 0)) (then (call $log (i32.const 0)))))
  (func (export "divided") (drop (call $add (i32.const 1000))) (drop (call $add (i32.div_u (i32.const 10) (call $rate))))))`;

const withRate = (rate, logged = []) => ({
  imports: { env: { rate: createImport({ effect: false }, () => rate) } },
  onImport: (state, { args }) => {
    logged.push(args[0]);
    return { results: [], state: state + 1 };
  },
});

/** A store whose actor `a` was called while its pure import gave 5. */
async function recorded() {
  const handle = await restartable({ abrupt: true, ...withRate(5) });
  const actor = await handle.system.spawn('a', GUEST, { state: 0 });
  await actor.call('plain', [1], { key: 'first' });
  await actor.call('rated');
  await actor.call('divided', [], { key: 'divided' });
  await actor.call('plain', [20]);
  return handle;
}

test('repair keeps what replays or differs, drops what fails, and runs no handler', async () => {
  const handle = await recorded();
  const logged = [];
  const system = await handle.reopen(withRate(0, logged));
  const { message } = await failsWith('crashed', system.actor('a').exports.total());
  expect(message).toMatch(/entry 2 strayed.*repair.*restore.*remove/);
  expect(await system.repair('a')).toEqual({ replayed: 2, differed: 1, dropped: 1 });
  expect(logged).toEqual([]);

  const actor = (await handle.reopen(withRate(2))).actor('a');
  expect(await actor.call('total')).toEqual({ results: [21], state: 4 });
  await actor.call('plain', [1], { key: 'first' });
  await actor.call('divided', [], { key: 'divided' });
  expect(await actor.exports.total()).toBe(1026);
});

test('repair keeps the old records until the actor is removed', async () => {
  const handle = await recorded();
  const values = (name) =>
    withTable(handle.store, name, (table) => [...table.getRange().map(({ value }) => value)]);
  let journal;
  await (
    await handle.reopen(withRate(0), async () => {
      journal = await values('journal');
    })
  ).repair('a');
  const system = await handle.reopen({}, async () => {
    const kept = Buffer.concat(await values('snapshots'));
    expect(journal.map((record) => kept.includes(record))).toEqual([true, true, true, true]);
  });
  await system.remove('a');
  await handle.reopen({}, async () => expect(await values('snapshots')).toEqual([]));
});

test('repair leaves a sound actor as it is, and finds no missing one', async () => {
  const system = await (await recorded()).reopen();
  expect(await system.repair('a')).toEqual({ replayed: 4, differed: 0, dropped: 0 });
  expect(await system.actor('a').exports.total()).toBe(1028);
  await failsWith('not_found', system.repair('b'));
});

const flip = (index) => (table) => {
  const { key, value } = [...table.getRange()].at(index);
  value[value.length - 6] ^= 1;
  return table.put(key, value);
};
const drop = (index) => (table) => table.remove([...table.getKeys()].at(index));
const flipModule = (table) => flip(moduleIndex(table))(table);

async function damagedAccount(table, damage) {
  const handle = await restartable({ abrupt: true });
  const actor = await handle.system.spawn('a', ACCOUNT);
  for (const amount of [1, 10, 100]) await actor.call('add', [amount], { key: `k${amount}` });
  const system = await handle.reopen({}, () => withTable(handle.store, table, damage));
  await failsWith('crashed', system.actor('a').exports.total());
  return handle;
}

test.each([
  ['a bad checksum', flip(1), { replayed: 1, differed: 1, dropped: 1 }, 101],
  ['a gap', drop(0), { replayed: 0, differed: 2, dropped: 1 }, 110],
  ['a lost end', drop(-1), { replayed: 2, differed: 0, dropped: 1 }, 11],
])('repair goes past %s in the journal', async (_, damage, report, total) => {
  const handle = await damagedAccount('journal', damage);
  expect(await handle.system.repair('a')).toEqual(report);
  expect(await handle.system.actor('a').exports.add(1000)).toBe(total + 1000);
  expect(await (await handle.reopen()).actor('a').exports.total()).toBe(total + 1000);
});

describe.each([
  ['journal', flip(1)],
  ['journal', drop(1)],
  ['snapshots', flip(0)],
  ['snapshots', drop(0)],
  ['headers', drop(0)],
])('with damage to the %s (%#)', (table, damage) => {
  test('describe, restore and remove work', async () => {
    const handle = await damagedAccount(table, damage);
    const source = await startForTest(ACCOUNT);
    await source.exports.add(7);
    const actor = handle.system.actor('a');
    expect(await actor.describe()).toMatchObject({ name: 'a', status: 'hibernating' });
    await failsWith('invalid_snapshot', actor.restore(Uint8Array.of(1, 2, 3)));
    const snapshot = await source.snapshot();
    const [before, , after] = await Promise.allSettled([
      actor.exports.add(1),
      actor.restore(snapshot),
      actor.exports.add(1),
    ]);
    expect([before.reason.code, after.value]).toEqual(['crashed', 8]);
    const system = await handle.reopen();
    expect((await system.actor('a').call('add', [1], { key: 'k1' })).results).toEqual([1]);
    expect(await system.actor('a').exports.total()).toBe(8);
    await system.remove('a');
    expect(await system.list()).toEqual([]);
  });
});

test.each([
  ['snapshots', /beyond repair.*checksum.*restore/],
  ['definitions', /beyond repair.*definition.*Remove it/],
  ['modules', /module \w+ is damaged.*Spawn any actor/],
])('repair names the way out when it cannot mend the %s', async (table, advice) => {
  const { system } = await damagedAccount(table, table === 'modules' ? flipModule : flip(0));
  expect((await failsWith('crashed', system.repair('a'))).message).toMatch(advice);
  expect(await system.actor('a').describe()).toMatchObject({ name: 'a' });
});

test('spawning from the same module mends a damaged one', async () => {
  const { system } = await damagedAccount('modules', flipModule);
  await system.spawn('b', ACCOUNT);
  expect(await system.actor('a').exports.total()).toBe(111);
});

test('a record of a later release is neither repaired nor replaced', async () => {
  const { system } = await damagedAccount('journal', (table) => {
    const [{ key, value }] = table.getRange();
    return table.put(key, value.fill(99, 0, 1));
  });
  const snapshot = await (await startForTest(ACCOUNT)).snapshot();
  for (const attempt of [system.repair('a'), system.actor('a').restore(snapshot)].map((each) =>
    failsWith('crashed', each),
  ))
    expect((await attempt).message).toMatch(/version 99.*Upgrade/);
});

test('a server repairs for its client, over HTTP and from the command line', async () => {
  const { system, store } = await recorded();
  await closeAbruptly(system, store);
  const service = await serve({ store, port: 0, log: false, ...withRate(0) });
  onTestFinished(() => service.close());
  const response = await fetch(`${service.url}/actors/a/repair`, { method: 'POST' });
  expect(await response.json()).toEqual({ replayed: 2, differed: 1, dropped: 1 });
  const client = await connect(service.url);
  onTestFinished(() => client.close());
  await client.actor('a').exports.plain(1);
  expect(await client.repair('a')).toMatchObject({ differed: 0, dropped: 0 });
  expect((await cli('repair', 'a', '--url', service.url)).stdout).toMatch(
    /^Repaired "a".*differed: 0, dropped: 0/,
  );
});
