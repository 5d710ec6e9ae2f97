import { expect, test } from 'vitest';
import { deferred, failsWith } from '../support.js';
import { range, stage, take, until } from './puppet.js';

const listener = (...topics) => ({
  async init(app) {
    for (const topic of topics) await app.sub_event(topic);
  },
});
const numbers = (events) => events.map(({ payload }) => payload.n);

test('an event reaches each subscriber of exactly its topic once, the publisher too', async () => {
  const { system, install } = await stage();
  const [one, all] = [await system.subscribe('e/x'), await system.subscribe()];
  const near = await install('near', listener('/e/x', 'e', 'e/x/y', 'end'));
  const twice = await install('twice', listener('e/x', 'e/x', 'end'));
  const source = await install('source', listener('e/x', 'end'));
  await source.does((app) => app.publish('e/x', { n: 1 }));
  expect(await system.publish('e/x', { n: 2 })).toBe(2);
  expect(await system.publish('end')).toBe(3);
  const urls = async (puppet, count) => (await puppet.hears('event', count)).map(({ url }) => url);
  expect(await urls(near, 1)).toEqual(['end']);
  for (const puppet of [twice, source]) expect(await urls(puppet, 3)).toEqual(['e/x', 'e/x', 'end']);
  const [first, second] = await take(one, 2);
  expect(first).toMatchObject({ topic: 'e/x', payload: { n: 1 }, app: 'source', appId: 3 });
  expect([second.payload, second.app]).toEqual([{ n: 2 }, undefined]);
  expect((await take(all, 3)).map(({ topic }) => topic)).toEqual(['e/x', 'e/x', 'end']);
});

test('nothing leaves a callback that is still running, or that fails', async () => {
  const { system, install } = await stage();
  const events = await system.subscribe('t');
  const [sink, source] = [await install('sink', listener('t')), await install('source')];
  const [sent, gate] = [deferred(), deferred()];
  const failing = source.does(async (app) => {
    await app.publish('t', { n: 1 });
    await app.ask('/app/sink/x');
    sent.resolve();
    await gate.promise;
    app.trap();
  });
  await sent.promise;
  await system.publish('t', { n: 2 });
  gate.resolve();
  await failsWith('wasm_trap', failing);
  await source.does((app) => app.publish('t', { n: 3 }));
  expect(numbers(await take(events, 2))).toEqual([2, 3]);
  expect(numbers(await sink.hears('event', 2))).toEqual([2, 3]);
  expect(sink.tried('request')).toEqual([]);
});

test('a subscriber that fails loses that event alone, and nobody else does', async () => {
  const { install, errors } = await stage();
  const picky = await install('picky', {
    ...listener('t'),
    event: (app, { payload }) => payload.n === 1 && app.trap(),
  });
  const other = await install('other', listener('t'));
  await (await install('source')).does(async (app) => {
    for (const n of range(3)) await app.publish('t', { n });
  });
  expect(numbers(await picky.hears('event', 2))).toEqual([0, 2]);
  expect(numbers(await other.hears('event', 3))).toEqual([0, 1, 2]);
  expect(errors).toMatchObject([{ name: 'picky', code: 'wasm_trap' }]);
});

test('a slow app keeps a bounded queue and counts its drops, and holds up nobody', async () => {
  const { system, install } = await stage();
  const slow = await install('slow', listener('t'), { limits: { mailbox: 5 } });
  const [gate, quick] = [deferred(), await install('quick', listener('t'))];
  const blocked = slow.does(() => gate.promise);
  await until(() => expect(slow.tried('act')).toHaveLength(1));
  await (await install('source')).does(async (app) => {
    for (const n of range(30)) await app.publish('t', { n });
  });
  expect(await system.publish('t', { n: 30 })).toBe(2);
  expect(numbers(await quick.hears('event', 31))).toEqual(range(31));
  expect((await slow.actor().describe()).dropped).toBe(26);
  gate.resolve();
  await blocked;
  expect(numbers(await slow.hears('event', 5))).toEqual(range(5));
});

test("a slow app cannot fill its publisher's outbox with large events", async () => {
  const { install } = await stage();
  const slow = await install('slow', listener('t'), { limits: { heapBytes: 300_000 } });
  const [gate, source] = [deferred(), await install('source')];
  const blocked = slow.does(() => gate.promise);
  for (const _ of range(25)) await source.does((app) => app.publish('t', new Uint8Array(200_000)));
  await until(async () => expect((await slow.actor().describe()).dropped).toBe(15));
  gate.resolve();
  await blocked;
  await slow.hears('event', 10);
});

test('a slow reader keeps 1,000 events or 16 MiB, and counts its drops', async () => {
  const { system } = await stage();
  const [many, large] = [await system.subscribe('many'), await system.subscribe('large')];
  for (const n of range(1010)) await system.publish('many', { n });
  for (const _ of range(70)) await system.publish('large', new Uint8Array(256 * 1024));
  expect([many.dropped, large.dropped]).toEqual([10, 6]);
  expect(numbers(await take(many, 1000))).toEqual(range(1000));
  await system.publish('many', { n: -1 });
  for await (const { payload } of many) {
    expect(payload.n).toBe(-1);
    break;
  }
  await system.publish('many');
  expect(await take(many, 1)).toEqual([undefined]);
});

test('a malformed container reaches a reader as bytes', async () => {
  const { system } = await stage();
  const [events, bytes] = [await system.subscribe(), Uint8Array.of(1, 2)];
  await system.publish('t', bytes, { format: 99 });
  expect(await take(events, 1)).toEqual([{ topic: 't', format: 99, bytes }]);
});

test('a callback that sends or subscribes past the limits fails', async () => {
  const puppet = await (await stage()).install('app');
  const flood = async (app) => {
    for (const _ of range(17)) await app.publish('t', new Uint8Array(256 * 1024));
  };
  expect((await failsWith('import_failed', puppet.does(flood))).message).toMatch(/can send no more/);
  for (const topics of [['x'.repeat(257)], range(257).map(String)])
    expect((await failsWith('import_failed', puppet.does(listener(...topics).init))).message).toMatch(/256/);
});

test('messages that have arrived make room for more, and leave the state', async () => {
  const { system, install } = await stage();
  const puppet = await install('app');
  const events = await system.subscribe('t');
  for (const _ of range(25)) {
    await puppet.does((app) => app.publish('t', new Uint8Array(200_000)));
    await take(events, 1);
  }
  await until(async () => expect((await puppet.actor().getState()).outbox).toEqual([]));
});
