import { describe, expect, onTestFinished, test } from 'vitest';
import { compile } from 'wasm-actors';
import { eventually, lacksNats } from '../../nats-server.js';
import { startLink } from '../cluster/processes.js';
import { withServer } from '../cluster/support.js';
import { openForTest, restartable, statuses } from '../support.js';
import { counter, ledger, script } from './guests.js';

function collectWarnings() {
  const messages = [];
  const listener = ({ code, message }) => code === 'WASM_ACTORS_UPGRADE_FAILED' && messages.push(message);
  process.on('warning', listener);
  onTestFinished(() => process.off('warning', listener));
  return messages;
}

/** `open` gives two handles of one system. On NATS they are two nodes. */
function behavesAsKinds(open) {
  test('the first call creates one actor, also when two nodes get it together', async () => {
    const [a, b] = await open();
    const deployed = await a.deploy('ledger', ledger(1), { state: { n: 1 } });
    expect(deployed).toEqual({ kind: 'ledger', version: 1, module: expect.stringMatching(/^[0-9a-f]{64}$/) });
    expect(await b.kinds()).toEqual([deployed]);
    for (const name of ['ledger:ada', 'ledger:a:b']) {
      const answers = await Promise.all([a, b, a, b].map((node, i) => node.actor(name).exports.add(i)));
      expect(answers.map(({ place }) => place).sort()).toEqual([1, 2, 3, 4]);
      expect(await b.actor(name).describe()).toMatchObject({ kind: 'ledger', module: deployed.module });
      expect(await a.actor(name).getState()).toEqual({ n: 1 });
    }
  });

  test('reading, describing and calls of other names create nothing', async () => {
    const [a, b] = await open();
    await a.deploy('n', counter(1));
    const actor = b.actor('n:x');
    const reads = [
      actor.describe(),
      actor.getState(),
      actor.snapshot(),
      actor.memory.size(),
      b.export('n:x'),
    ];
    const calls = ['n', 'n:', 'm:x'].map((name) => b.actor(name).exports.next());
    for (const { reason } of await Promise.allSettled([...reads, ...calls, b.locate('n:x')]))
      expect(reason.code).toBe('not_found');
    expect(await a.list()).toEqual([]);
    const [read, call] = await Promise.allSettled([actor.getState(), actor.exports.next()]);
    expect([read.reason.code, call.value]).toEqual(['not_found', 1]);
  });

  test('a deploy applies to the next call on any node, and the old source is the way back', async () => {
    const [a, b] = await open();
    await a.deploy('n', counter(1));
    await a.spawn('n:spawned', counter(1));
    let total = 0;
    for (const [i, step] of [10, 1, 100, 1].entries()) {
      const [deployer, caller] = i % 2 ? [a, b] : [b, a];
      total += 1;
      await caller.actor('n:x').exports.set(total);
      const { version, module } = await deployer.deploy('n', counter(step));
      expect(version).toBe(i + 2);
      total += step;
      expect(await caller.actor('n:x').exports.next()).toBe(total);
      expect((await deployer.list()).find(({ name }) => name === 'n:x').module).toBe(module);
      expect(await caller.actor('n:spawned').exports.next()).toBe(i + 1);
    }
    expect(await b.actor('n:spawned').describe()).not.toHaveProperty('kind');
  });

  test('no call is lost or doubled while deploys come under load', async () => {
    const nodes = await open();
    await nodes[0].deploy('ledger', ledger(1));
    let [version, next, running] = [1, 0, true];
    const caller = async (_, i) => {
      while (running) {
        const least = version;
        const answer = await nodes[i % 2].actor('ledger:x').exports.add(next++);
        expect(answer.version).toBeGreaterThanOrEqual(least);
      }
    };
    const callers = Promise.all(Array.from({ length: 8 }, caller));
    for (let n = 2; n <= 4; n++) {
      await nodes[n % 2].deploy('ledger', ledger(n));
      version = n;
      expect(await nodes[0].actor('ledger:x').exports.version()).toBe(n);
    }
    running = false;
    await callers;
    const ids = await nodes[1].actor('ledger:x').exports.all();
    expect(ids.sort((x, y) => x - y)).toEqual([...Array(next).keys()]);
  });

  test('scheduled calls and grants go with an upgrade, and a failed one schedules nothing', async () => {
    const [a, b] = await open();
    const version = (body) => ({
      script: `import { call, schedule } from 'wasm-actors/guest';
        export default class { notes = []; ask() { return call('other', 'next', []); } all() { return this.notes; } ${body} }`,
    });
    const later = `schedule('n:x', 'note', [], { afterMs: 1e9, id: 'new' })`;
    await a.spawn('other', counter(1));
    await a.deploy('n', version("note() { this.notes.push('old'); } saveState() {}"), {
      allowCall: ['other'],
    });
    const actor = b.actor('n:x');
    await actor.schedule('note', [], { afterMs: 1e9, id: 'old' });
    const ids = async () => (await actor.scheduled()).map(({ id }) => id).sort();
    const failing = version(`async loadState() { await ${later}; throw new Error('no'); }`);
    await expect(a.upgrade('n:x', failing)).rejects.toMatchObject({ code: 'guest_error' });
    expect(await ids()).toEqual(['old']);
    await a.deploy('n', version(`note() { this.notes.push('new'); } async loadState() { await ${later}; }`));
    await actor.schedule('note', [], { afterMs: 0 });
    await eventually(async () => expect(await actor.exports.all()).toEqual(['new']));
    await eventually(async () => expect(await ids()).toEqual(['new', 'old']));
    expect(await actor.exports.ask()).toBe(1);
    await a.deploy('n', version(''), {});
    await expect(actor.exports.ask()).rejects.toThrow(/may not call/);
  });

  test('undeploy keeps the actors, and a later deploy reaches them', async () => {
    const [a, b] = await open();
    await a.deploy('n', counter(1));
    await a.actor('n:x').exports.next();
    await b.undeploy('n');
    expect(await a.kinds()).toEqual([]);
    await expect(a.undeploy('n')).rejects.toMatchObject({ code: 'not_found' });
    await expect(a.actor('n:y').exports.next()).rejects.toMatchObject({ code: 'not_found' });
    expect(await a.actor('n:x').exports.next()).toBe(2);
    await b.deploy('n', counter(10));
    expect(await a.actor('n:x').exports.next()).toBe(12);
    await a.remove('n:x');
    expect(await b.actor('n:x').exports.next()).toBe(10);
  });

  test('deploys that race each get a version of their own', async () => {
    const nodes = await open();
    const all = await Promise.all([1, 2, 3, 4].map((step) => nodes[step % 2].deploy('n', counter(step))));
    expect(all.map(({ version }) => version).sort()).toEqual([1, 2, 3, 4]);
    expect(await nodes[0].actor('n:x').exports.next()).toBe(
      all.findIndex(({ version }) => version === 4) + 1,
    );
  });

  test('an actor whose upgrade fails goes on with its old code, and that is reported once', async () => {
    let attempts = 0;
    const [a, b] = await open({ imports: { test: { attempt: () => void attempts++ } } });
    const warnings = collectWarnings();
    await a.deploy('n', script('n = 0; next() { return ++this.n; } saveState() { return this.n++; }'));
    await a.actor('n:x').exports.next();
    await b.deploy('n', {
      script: `import { host } from 'wasm-actors/guest';
        export default class { async loadState() { await host.test.attempt(); throw new Error('not today'); } }`,
    });
    for (const n of [2, 3, 4]) expect(await b.actor('n:x').exports.next()).toBe(n);
    expect(attempts).toBe(1);
    expect(warnings).toEqual([expect.stringMatching(/"n:x".*not today/)]);
    expect((await a.actor('n:x').describe()).upgradeError).toContain('not today');
    await a.deploy('n', script('n = 0; next() { return this.n += 10; }'));
    expect(await b.actor('n:x').exports.next()).toBe(14);
    expect(await a.actor('n:x').describe()).not.toHaveProperty('upgradeError');
  });
}

describe('on a folder', () => {
  behavesAsKinds(async (options) => Array(2).fill(await openForTest(options)));

  test('a deploy wakes nobody, and outlives the process', async () => {
    const handle = await restartable();
    await handle.system.deploy('n', counter(1));
    await handle.system.actor('n:x').exports.next();
    await (await handle.reopen()).deploy('n', counter(10));
    expect(await statuses(handle.system)).toEqual({ 'n:x': 'hibernating' });
    expect(await (await handle.reopen()).actor('n:x').exports.next()).toBe(11);
  });

  test('options stay unless others are given, and new limits need no way to move data', async () => {
    const system = await openForTest();
    const bare = counter(1, { hooks: false });
    const first = await system.deploy('n', bare, { limits: { timeoutMs: 5000 }, state: 'a' });
    expect(await system.deploy('n', bare)).toEqual(first);
    expect(await system.deploy('n', bare, { state: 'a', limits: { timeoutMs: 5000 } })).toEqual(first);
    const actor = system.actor('n:x');
    await actor.exports.next();
    await system.deploy('n', bare, { limits: { timeoutMs: 7000 }, state: 'b' });
    expect(await actor.call('next')).toEqual({ results: [2], state: 'a' });
    expect((await actor.describe()).limits).toEqual({ timeoutMs: 7000 });
  });

  test('an upgrade of one actor holds until the next deploy', async () => {
    const system = await openForTest();
    await system.deploy('n', counter(1));
    await system.actor('n:x').exports.next();
    await system.upgrade('n:x', counter(10));
    expect(await system.actor('n:x').exports.next()).toBe(11);
    await system.deploy('n', counter(100));
    expect(await system.actor('n:x').exports.next()).toBe(111);
  });

  test('an archive stays in its kind only under a name of that kind', async () => {
    const system = await openForTest();
    await system.deploy('n', counter(1));
    await system.actor('n:x').exports.next();
    const archive = await system.export('n:x');
    await system.deploy('n', counter(10));
    expect(await (await system.import('n:y', archive)).exports.next()).toBe(11);
    expect(await (await system.import('other', archive)).exports.next()).toBe(2);
  });

  test('a constructor that fails creates nothing, and bad input is refused', async () => {
    const system = await openForTest();
    await system.deploy('bad', script("constructor() { throw new Error('no'); } f() {}"));
    await expect(system.actor('bad:x').exports.f()).rejects.toMatchObject({ code: 'guest_error' });
    expect(await system.list()).toEqual([]);
    for (const kind of ['', 'a:b', '..', 'x'.repeat(65), 7])
      await expect(system.deploy(kind, counter(1))).rejects.toMatchObject({ code: 'invalid_args' });
    for (const options of [{ snapshot: new Uint8Array(1) }, { unknown: 1 }])
      await expect(system.deploy('n', counter(1), options)).rejects.toMatchObject({
        code: 'invalid_options',
      });
    await expect(system.deploy('n', Buffer.from('(oops'))).rejects.toMatchObject({ code: 'invalid_wasm' });
    expect((await system.kinds()).map(({ kind }) => kind)).toEqual(['bad']);
  });
});

describe.skipIf(lacksNats)('on NATS (needs nats-server)', () => {
  const cluster = withServer();
  behavesAsKinds((options) => cluster(2, options));

  test('an upgrade by a node that has lost the actor meanwhile leaves no trace', async () => {
    const nodes = await cluster(1, { nats: { leaseMs: 1500 } });
    const [survivor] = nodes;
    const link = await startLink(nodes.nats.servers);
    const stale = await openForTest({ ...nodes.settings, store: link.url });
    const actor = await survivor.spawn('x', counter(1));
    await survivor.migrate('x', stale.nodeId);
    const transfer = async (_, to) => {
      link.cut();
      expect(await actor.exports.next()).toBe(1);
      link.mend();
      await to.exports.set(500);
    };
    await expect(stale.upgrade('x', counter(10), { transfer })).rejects.toMatchObject({
      code: expect.stringMatching(/^(invalid_args|unavailable)$/),
    });
    expect(await actor.exports.next()).toBe(2);
    expect((await actor.describe()).module).toBe((await compile(counter(1))).id);
  });

  test('upgrade works from any node, but a transfer function only on the owner', async () => {
    const nodes = await cluster(2);
    const [a, b] = nodes;
    await (await a.spawn('x', counter(1))).exports.next();
    await a.migrate('x', a.nodeId);
    await b.upgrade('x', counter(10));
    const transfer = async (from, to) => to.exports.set(await from.exports.next());
    await expect(b.upgrade('x', counter(100), { transfer })).rejects.toThrow(/cannot be sent/);
    await a.upgrade('x', counter(100), { transfer });
    await a.migrate('x', b.nodeId);
    expect(await a.actor('x').exports.next()).toBe(111);
  });
});
