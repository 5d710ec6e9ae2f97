import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually, lacksNats } from '../../nats-server.js';
import { deferred, failsWith } from '../../support.js';
import { connectForTest } from '../store/support.js';
import { ACCOUNT, openForTest } from '../support.js';
import { startLink } from './processes.js';
import { withServer } from './support.js';

describe.skipIf(lacksNats)('an answer that is lost (needs nats-server)', () => {
  const openNodes = withServer();

  /** `there` owns every actor, and `here` reaches it by a link. The guest's question is answered by `hooks.ask`. */
  async function withLink(options) {
    const hooks = { ask: () => 0 };
    const imports = { env: { ask: () => hooks.ask() } };
    const nodes = await openNodes(1, { ...options, imports, nats: { leaseMs: 60_000 } });
    const link = await startLink(nodes.nats.servers);
    const here = await openForTest({ ...nodes.settings, store: link.url });
    await here.drain();
    return { here, there: nodes[0], link, hooks, settings: nodes.settings };
  }

  /** Cuts the link when the guest next asks, and resolves then. */
  function cutOnQuestion(link, hooks) {
    const cut = deferred();
    hooks.ask = () => {
      hooks.ask = () => 0;
      link.cut();
      cut.resolve();
      return 0;
    };
    return cut.promise;
  }

  test('a remove does not take the next actor of that name', async () => {
    const { here, there, link, hooks } = await withLink();
    const actor = await there.spawn('a', ACCOUNT);
    const gate = deferred();
    hooks.ask = () => gate.promise;
    const slow = actor.exports.addAsked(0).catch(() => {});
    const removal = here.remove('a');
    await expect.poll(async () => (await actor.describe()).mailbox, { interval: 5 }).toBe(2);
    link.cut();
    gate.resolve(0);
    await slow;
    await eventually(() => there.spawn('a', ACCOUNT));
    expect(await actor.exports.add(5)).toBe(5);
    link.mend();
    await removal;
    expect(await actor.exports.total()).toBe(5);
  });

  test('a spawn does not bring back an actor that was removed since', async () => {
    const { here, there, link, hooks } = await withLink();
    const cut = cutOnQuestion(link, hooks);
    const spawning = here.spawn(
      'a',
      Buffer.from('(module (import "env" "ask" (func $ask)) (func $start (call $ask)) (start $start))'),
    );
    await cut;
    await there.remove('a');
    link.mend();
    await spawning;
    expect(await there.list()).toEqual([]);
  });

  test.each([
    ['a full mailbox', { mailbox: 0 }],
    ['its signal', {}],
  ])('a call that ran is not reported as undone when %s stops its repeat', async (why, limits) => {
    const { here, there, link, hooks } = await withLink();
    const actor = await there.spawn('a', ACCOUNT, { limits });
    const [cut, gate, patience] = [cutOnQuestion(link, hooks), deferred(), new AbortController()];
    const call = here.actor('a').call('addAsked', [0], { signal: patience.signal });
    call.catch(() => {});
    await cut;
    expect(await eventually(() => actor.exports.total())).toBe(1);
    hooks.ask = () => gate.promise;
    const slow = actor.exports.addAsked(0);
    link.mend();
    if (why === 'its signal') {
      await expect.poll(async () => (await actor.describe()).mailbox, { timeout: 20_000 }).toBe(2);
      patience.abort();
    }
    await Promise.allSettled([call]);
    gate.resolve(0);
    expect(await slow).toBe(2);
    expect((await failsWith('unavailable', call)).message).toMatch(/may or may not have run/);
  });

  test('a call whose fate is unknown for two reasons says so once', async () => {
    const { here, there, link, hooks, settings } = await withLink();
    const actor = await there.spawn('a', ACCOUNT, { state: new Uint8Array(2 ** 20) });
    const { jsm, nameOf } = await connectForTest(settings.store, { namespace: settings.nats.namespace });
    await jsm.streams.update(nameOf('parcels'), { max_msg_size: 1024 });
    const cut = cutOnQuestion(link, hooks);
    const failure = failsWith('unavailable', here.actor('a').call('addAsked', [0]));
    await cut;
    expect(await actor.exports.total()).toBe(1);
    link.mend();
    expect((await failure).message.match(/may or may not have run/g)).toHaveLength(1);
  });

  test('a call runs once though its key has expired by the time it is repeated', async () => {
    const { here, there, link, hooks } = await withLink({ keyMs: 200 });
    const actor = await there.spawn('a', ACCOUNT);
    const cut = cutOnQuestion(link, hooks);
    const call = here.actor('a').call('addAsked', [0], { key: 'k' });
    await cut;
    expect(await actor.exports.total()).toBe(1);
    await sleep(200);
    link.mend();
    expect([(await call).results, await actor.exports.total()]).toEqual([[1], 1]);
  });
});
