import { once } from 'node:events';
import { get } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { failsWith } from '../support.js';
import { app, take, until } from './apps.js';
import { connectForTest, metric, refused, serveForTest } from './support.js';

/** An answer that is not read until `read` is called, which gives a function for its blocks so far. */
async function listen(url) {
  const request = get(url, { agent: false }).on('error', () => {});
  onTestFinished(() => request.destroy());
  const [answer] = await once(request, 'response');
  answer.on('error', () => {});
  const read = () => {
    let text = '';
    answer.setEncoding('utf8').on('data', (part) => {
      text += part;
    });
    return () =>
      text
        .split('\n\n')
        .slice(0, -1)
        .filter((block) => block !== ':');
  };
  return { answer, read };
}

test('an event reaches the apps and the streams of exactly its topic', async () => {
  const { url, ask, system } = await serveForTest();
  await system.spawn('s', app('subscriber'));
  const [one, all] = [await listen(`${url}/events/alert/overheat`), await listen(`${url}/events`)];
  expect(one.answer.headers['content-type']).toBe('text/event-stream');
  const [ofOne, ofAll] = [one.read(), all.read()];
  expect((await ask('POST', '/events/alert%0A%0Aevent:%20x', 'a\n\nb')).json).toEqual({ apps: 0 });
  expect((await ask('POST', '/events/alert/overheat', { warning: '\n\ndata: x' })).json).toEqual({ apps: 1 });
  const hot = 'data: {"topic":"alert/overheat","format":99,"payload":{"warning":"\\n\\ndata: x"}}';
  await until(() => expect(ofOne()).toEqual([hot]));
  await until(() =>
    expect(ofAll()).toEqual(['data: {"topic":"alert\\n\\nevent: x","format":98,"base64":"YQoKYg=="}', hot]),
  );
  expect((await ask('GET', '/resources/alerts')).json).toEqual({ alerts: 1 });
  expect((await ask('HEAD', '/events/x')).status).toBe(200);
});

test('a reader that does not read loses events, and it and the metrics are told how many', async () => {
  const service = await serveForTest();
  const { answer, read } = await listen(`${service.url}/events/flood`);
  const sent = 300;
  for (let i = 0; i < sent; i++) await service.system.publish('flood', Buffer.alloc(200_000));
  const dropped = await metric(service, 'wasm_actors_dropped_events_total');
  expect(dropped).toBeGreaterThan(0);
  const blocks = read();
  await until(() => expect(blocks().filter((block) => block.startsWith('data')).length).toBe(sent - dropped));
  expect(blocks().findLast((block) => block.startsWith('event'))).toBe(
    `event: dropped\ndata: {"dropped":${dropped}}`,
  );
  answer.destroy();
  await until(async () => expect(await metric(service, 'wasm_actors_subscribers')).toBe(0));
  expect(await metric(service, 'wasm_actors_dropped_events_total')).toBe(dropped);
});

test("a client's count of drops includes the server's", async () => {
  const service = await serveForTest();
  const events = await service.client.subscribe('flood');
  // In one turn of the event loop, so that nothing is read meanwhile.
  await Promise.all(
    Array.from({ length: 300 }, () => service.system.publish('flood', Buffer.alloc(200_000))),
  );
  let received = 0;
  void (async () => {
    for await (const _ of events) received++;
  })();
  await until(() => expect(received + events.dropped).toBe(300));
  expect(await metric(service, 'wasm_actors_dropped_events_total')).toBeGreaterThan(0);
  events.close();
});

test('subscribers past the limit are refused until one leaves', async () => {
  const { ask, client } = await serveForTest({ maxSubscribers: 2 });
  await refused(400, 'invalid_args', ask('GET', '/events/%00'));
  const [first] = [await client.subscribe('a'), await client.subscribe()];
  await refused(503, 'unavailable', ask('GET', '/events/a'));
  await failsWith('unavailable', client.subscribe('a'));
  first.close();
  await until(() => client.subscribe('a'));
});

test('a client gets the very events that the system gives, of any topic and in order', async () => {
  const { system, client } = await serveForTest();
  for (const topic of ['', '..', '/a//b/', 'ü ?#%2F+&\u2028']) {
    const both = [await client.subscribe(topic), await system.subscribe(topic)];
    const payloads = [{ wide: 1n, nan: Number.NaN }, Buffer.from([0, 255]), undefined];
    await Promise.all([
      client.publish('other'),
      ...payloads.map((payload) => client.publish(topic, payload)),
    ]);
    const [remote, local] = await Promise.all(both.map((events) => take(events, 3)));
    expect(remote).toEqual(local);
    expect(remote.map(({ format }) => format)).toEqual([99, 98, 0]);
  }
  const events = await client.subscribe();
  await system.spawn('p', app('publisher'));
  expect(await take(events, 1)).toMatchObject([
    { topic: 'alert/overheat', app: 'p', appId: 1, payload: { count: 1 } },
  ]);
});

test('a subscription ends with its client, and fails when its server goes', async () => {
  const { url, client, close } = await serveForTest();
  const [ends, fails] = [await client.subscribe('a'), await connectForTest(url).subscribe('a')];
  await client.close();
  expect(await take(ends, 1)).toEqual([]);
  await close();
  await failsWith('unavailable', take(fails, 1));
  await failsWith('unavailable', connectForTest(url).subscribe('a'));
});
