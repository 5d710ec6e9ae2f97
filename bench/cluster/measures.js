import { randomFillSync } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { startNats } from '../../test/nats-server.js';
import { forkNode } from '../../test/system/cluster/fork.js';
import { COUNTER } from '../core/guests.js';
import { check, interleave, median } from '../harness.js';
import { adder } from '../system/durable.js';
import { closedLoop, withSystem } from '../system/stores.js';

/**
 * The warm-up time. Node needs several seconds to optimise code that runs only thousands of times a second.
 */
const WARM_MS = 6000;
const RECORD = Buffer.alloc(64, 1);

/**
 * Sets up one NATS server and two nodes: one in this process, and one in another process that owns the
 * counter "a".
 */
async function withPair(use) {
  const nats = await startNats();
  const other = await forkNode({ store: nats.url });
  try {
    return await withSystem({ store: nats.url }, async (system) => {
      const actor = await system.spawn('a', fileURLToPath(COUNTER));
      await system.migrate('a', other.id);
      return use({ nats, system, other, actor });
    });
  } finally {
    await other.kill();
    await nats.stop();
  }
}

export const callRates = (forwarded) =>
  withPair(async ({ nats, system, actor }) => {
    if (!forwarded) await system.migrate('a', system.nodeId);
    const nc = await connect({ servers: nats.url, noAsyncTraces: true });
    const jsm = await jetstreamManager(nc);
    await jsm.streams.add({ name: 'bare', subjects: ['bare'] });
    const js = jsm.jetstream();
    const add = adder(actor);
    const publish = async () => check((await js.publish('bare', RECORD)).stream, 'bare');
    for (const operation of [add, publish]) await closedLoop([operation], WARM_MS);
    return interleave({ actor: () => closedLoop([add]), baseline: () => closedLoop([publish]) }).finally(() =>
      nc.close(),
    );
  });

/** Measures, for each of several migrations, the longest wait of a caller that never pauses. */
export const migrationPauses = (apartMs) =>
  withPair(async ({ system, other, actor }) => {
    await actor.deserialize(randomFillSync(new Uint8Array(12 * 2 ** 20), 4));
    const add = adder(actor);
    let [going, longest] = [true, 0];
    const caller = (async () => {
      while (going) {
        const began = performance.now();
        await add();
        longest = Math.max(longest, performance.now() - began);
      }
    })();
    const pauses = [];
    for (let i = 0; i < 10; i++) {
      await new Promise((resolve) => setTimeout(resolve, apartMs));
      if (i > 0) pauses.push(longest);
      longest = 0;
      await system.migrate('a', i % 2 ? other.id : system.nodeId);
    }
    going = false;
    await caller;
    return { median: median(pauses), worst: Math.max(...pauses) };
  });

/** Seconds from the fault until the actor answers on the other node, with the default lease. */
export async function failoverSeconds(fault) {
  const rounds = [];
  while (rounds.length < 3) {
    await withPair(async ({ other, actor }) => {
      check(await actor.exports.add(1), 1);
      const began = performance.now();
      void other[fault]();
      check(await actor.exports.add(1), 2);
      rounds.push((performance.now() - began) / 1000);
    });
  }
  return Math.max(...rounds);
}
