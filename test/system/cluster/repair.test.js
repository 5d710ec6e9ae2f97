import { describe, expect, test } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { failsWith } from '../../support.js';
import { connectForTest, messageCounts } from '../store/support.js';
import { ACCOUNT, openForTest } from '../support.js';
import { withServer } from './support.js';

const LARGE = `(module (memory 16) (start $fill) (global $n (mut i32) (i32.const 0))
  (func $fill (memory.fill (i32.const 0) (i32.const 1) (i32.const 1048576)))
  (func (export "trap") unreachable)
  (func (export "add") (param i32) (result i32) (global.set $n (i32.add (global.get $n) (local.get 0))) (global.get $n)))`;

describe.skipIf(lacksNats)('recovery in a cluster (needs nats-server)', () => {
  const cluster = withServer();

  /** Two nodes with an actor whose journal has lost the second of its three records. */
  async function withGap() {
    const nodes = await cluster(2, { snapshotMs: 1e9 });
    const connection = await connectForTest(nodes.nats.url, nodes.settings.nats);
    const journal = connection.nameOf('journal');
    const actor = await nodes[0].spawn('a', LARGE);
    const snapshot = await actor.snapshot();
    await actor.exports.add(1);
    await actor.exports.add(10);
    const { last_seq } = (await connection.jsm.streams.info(journal)).state;
    await actor.exports.add(100);
    await connection.jsm.streams.deleteMessage(journal, last_seq, false);
    await failsWith('wasm_trap', actor.exports.trap());
    await failsWith('crashed', actor.exports.add(0));
    return { nodes, connection, snapshot };
  }

  test('any node repairs an actor, and removing it deletes the old records too', async () => {
    const { nodes, connection } = await withGap();
    expect(await nodes[1].repair('a')).toEqual({ replayed: 1, differed: 1, dropped: 1 });
    for (const node of nodes) expect(await node.actor('a').exports.add(0)).toBe(101);
    await nodes[1].remove('a');
    // The base image is deleted in the background, once it has lost its last user.
    await expect
      .poll(() => messageCounts(connection), { timeout: 20_000 })
      .toMatchObject({ journal: 0, objects: 0 });
  });

  test('any node restores an actor that cannot wake', async () => {
    const { nodes, snapshot } = await withGap();
    await nodes[1].actor('a').restore(snapshot);
    expect(await nodes[1].actor('a').exports.add(5)).toBe(5);
  });

  test('nodes that close one after the other leave nothing to replay', async () => {
    const nodes = await cluster(2);
    for (const [i, node] of nodes.entries()) await (await node.spawn(`a${i}`, ACCOUNT)).exports.add(1);
    for (const node of nodes) await node.close();
    const system = await openForTest(nodes.settings);
    for (const name of ['a0', 'a1'])
      expect(await system.repair(name)).toEqual({ replayed: 0, differed: 0, dropped: 0 });
  });
});
