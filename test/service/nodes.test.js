import { describe, expect, test } from 'vitest';
import { lacksNats } from '../nats-server.js';
import { failsWith } from '../support.js';
import { natsForTest } from '../system/store/support.js';
import { app, take, until } from './apps.js';
import { ACCOUNT, metric, refused, serveForTest } from './support.js';

test('an embedded store is a cluster of one', async () => {
  const service = await serveForTest({ maxAwake: 5 });
  const { ask, client, system } = service;
  const node = system.nodeId;
  await client.spawn('a', ACCOUNT);
  const nodes = [{ id: node, awake: 1, maxAwake: 5, draining: false }];
  expect((await ask('GET', '/nodes')).json).toEqual({ nodes, self: node });
  expect(await client.nodes()).toEqual(nodes);
  expect(await metric(service, `wasm_actors_node_awake{node="${node}"}`)).toBe(1);
  expect((await ask('GET', '/actors/a/node')).json).toEqual({ node });
  expect((await ask('PUT', '/actors/a/node', { node })).status).toBe(204);
  await refused(404, 'not_found', ask('GET', '/actors/b/node'));
  await refused(404, 'not_found', ask('PUT', '/actors/a/node', { node: 'other' }));
  await refused(400, 'invalid_options', ask('PUT', '/actors/a/node', { to: node }));
  await refused(400, 'invalid_args', ask('PUT', '/actors/a/node'));
  await refused(503, 'unavailable', ask('POST', '/drain'));
  await failsWith('unavailable', client.drain());
});

describe.skipIf(lacksNats)('two servers on NATS (needs nats-server)', () => {
  test('either moves an app, reaches it and hears its events, and one drains', async () => {
    const { url: store } = await natsForTest();
    const [one, two] = [await serveForTest({ store }), await serveForTest({ store })];
    const [first, second] = [one.system.nodeId, two.system.nodeId];
    await until(async () => expect(await metric(one, 'wasm_actors_nodes')).toBe(2));
    await one.client.spawn('handler', app('request-handler'));
    await one.client.migrate('handler', first);
    await until(async () =>
      expect((await two.ask('POST', '/resources/total', { amount: 3 })).json).toEqual({ total: 3 }),
    );
    expect((await one.ask('PUT', '/actors/handler/node', { node: second })).status).toBe(204);
    expect(await one.client.locate('handler')).toBe(second);
    await refused(404, 'not_found', one.ask('GET', '/app/nobody/x'));

    const events = await one.client.subscribe('news');
    await two.client.publish('news', { n: 1 });
    expect(await take(events, 1)).toMatchObject([{ payload: { n: 1 } }]);

    expect((await two.ask('POST', '/drain')).status).toBe(204);
    expect((await two.ask('GET', '/actors/handler/node')).json).toEqual({ node: first });
    expect(await metric(one, `wasm_actors_node_draining{node="${second}"}`)).toBe(1);
    expect((await two.client.request('/total')).payload).toEqual({ total: 3 });
  });

  test('the metrics are still served while NATS is away', async () => {
    const nats = await natsForTest();
    const service = await serveForTest({ store: nats.url });
    await nats.servers[0].kill();
    expect(await metric(service, 'wasm_actors_nodes')).toBe(0);
    await nats.servers[0].restart();
    await until(async () => expect(await metric(service, 'wasm_actors_nodes')).toBe(1));
  });
});
