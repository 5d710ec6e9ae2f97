import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TransferBudget } from '../../../dist/service/http/budget.js';
import { Deframer, packFrame } from '../../../dist/service/link/framing.js';
import { app, serveHandler, until } from '../apps.js';
import { http, metric, serveForTest } from '../support.js';
import { DELETE, dial, frame, GET, install, PUT, request } from './tool.js';

const MOST = 100_000;
const LIMITS = new Map([2, 3, 4].map((type) => [type, MOST]));

const bodies = fc.oneof(
  { weight: 9, arbitrary: fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)) },
  fc.integer({ min: 65_000, max: MOST }).map((length) => Buffer.alloc(length, '\x12\x34\0\x02')),
);
const frames = fc.array(fc.record({ type: fc.constantFrom(2, 3, 4), body: bodies }), { maxLength: 5 });
const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: MOST })), {
  maxLength: 30,
});
/** Each replaces up to two bytes with up to two others. */
const edits = fc.array(fc.tuple(fc.nat(80), fc.nat(2), fc.uint8Array({ maxLength: 2 })), {
  minLength: 1,
  maxLength: 3,
});

const mutate = (bytes, changes) =>
  changes.reduce(
    (all, [at, gone, put]) => Buffer.concat([all.subarray(0, at), put, all.subarray(at + gone)]),
    bytes,
  );

/** The frames of `bytes` cut into parts of these lengths, and how the reading ended. */
function deframe(bytes, lengths) {
  const budget = new TransferBudget(MOST);
  const deframer = new Deframer(budget, LIMITS);
  const found = [];
  const read = () => {
    let at = 0;
    for (const length of [...lengths, bytes.length]) {
      for (const { type, body, error } of deframer.read(bytes.subarray(at, at + length))) {
        if (error) return error.code;
        found.push(packFrame(type, body));
      }
      at += length;
    }
    return deframer.midFrame ? 'cut off' : 'whole';
  };
  let end;
  try {
    end = read();
  } catch (error) {
    end = error.code;
  }
  deframer.release();
  expect(budget.held).toBe(0);
  return { count: found.length, read: Buffer.concat(found).toString('latin1'), end };
}

const joined = (all) => Buffer.concat(all.map(({ type, body }) => frame(type, body)));

test('frames come out as they went in, however they are cut', () => {
  const property = fc.property(frames, cuts, (all, lengths) => {
    const bytes = joined(all);
    expect(deframe(bytes, lengths)).toEqual({
      count: all.length,
      read: bytes.toString('latin1'),
      end: 'whole',
    });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('of damaged bytes, only whole frames from the very start are taken, however they are cut', () => {
  const ends = new Set();
  const property = fc.property(frames, edits, cuts, (all, changes, lengths) => {
    const bytes = mutate(joined(all), changes);
    const outcome = deframe(bytes, lengths);
    expect(outcome).toEqual(deframe(bytes, []));
    expect(bytes.toString('latin1').startsWith(outcome.read)).toBe(true);
    expect(outcome.end === 'whole').toBe(outcome.read.length === bytes.length);
    ends.add(outcome.end);
  });
  fc.assert(property, { seed: 2, numRuns: 1000 });
  expect([...ends].sort()).toEqual(['cut off', 'invalid_args', 'limit_exceeded', 'whole']);
});

test('a real link outlives damaged frames, and keeps nothing of them', async () => {
  const service = await serveHandler({ linkPort: 0 });
  const good = [
    request(GET, '/applet'),
    request(PUT, '/event/a/b'),
    request(GET, '/app/handler/total'),
    install('name=a', Buffer.from('\0asm\x01\0\0\0')),
  ];
  const statuses = new Set();
  const property = fc.asyncProperty(fc.constantFrom(...good), edits, async (bytes, changes) => {
    const { socket, closed, frames } = await dial(service.linkPort);
    socket.end(mutate(bytes, changes));
    await closed;
    statuses.add(frames[0]?.status);
  });
  await fc.assert(property, { seed: 3, numRuns: 200 });
  expect([...statuses]).toEqual(expect.arrayContaining([undefined, 69, 160]));
  for (const name of ['subscribers', 'transfer_bytes', 'pending_operations'])
    await until(async () => expect(await metric(service, `wasm_actors_${name}`)).toBe(0));
  expect(service.records.filter(({ level }) => level === 'error')).toEqual([]);
  expect((await (await dial(service.linkPort)).ask(good[2])).status).toBe(69);
});

test('a frame in the body of an HTTP request does nothing', async () => {
  const { linkPort, system, records } = await serveHandler({ linkPort: 0 });
  const body = request(DELETE, '/applet?name=handler');
  await expect(http(`http://127.0.0.1:${linkPort}`, 'POST', '/', { body })).rejects.toMatchObject({
    code: 'ECONNRESET',
  });
  expect(records.at(-1).msg).toContain('A frame cannot begin with 504f5354');
  expect(await system.list()).toHaveLength(1);
  expect((await (await dial(linkPort)).ask(body)).status).toBe(66);
});

test('a frame past the limit is refused from its head, and one that stalls is cut off', async () => {
  const service = await serveForTest({ linkPort: 0, maxUploadBytes: 200_000, stallMs: 500 });
  for (const bytes of [
    install('name=a', Buffer.alloc(300_000)),
    request(PUT, '/x', { payload: Buffer.alloc(300_000) }),
  ]) {
    const { ask, closed } = await dial(service.linkPort);
    const attributes = { 'error message': expect.stringContaining('The frame is larger than') };
    expect(await ask(bytes.subarray(0, 16))).toMatchObject({ status: 160, mid: 7, attributes });
    await closed;
  }
  const [idle, stalls] = [await dial(service.linkPort), await dial(service.linkPort)];
  stalls.socket.write(install('name=a', Buffer.alloc(150_000)).subarray(0, 100_000));
  await stalls.closed;
  await until(async () => expect(await metric(service, 'wasm_actors_transfer_bytes')).toBe(0));
  expect((await idle.ask(install('name=a', app('timer')))).status).toBe(65);
});
