import { describe, expect, onTestFinished, test } from 'vitest';
import { failsWith } from '../../support.js';
import { asking } from '../guests.js';
import { counter, nextOf, plant, timeOut } from './support.js';

const exits = {
  stopped: (actor) => actor.stop(),
  timeout: timeOut,
  aborted: (actor) => failsWith('aborted', actor.call('spin', [], { signal: AbortSignal.timeout(10) })),
  wasm_trap: (actor) => failsWith('wasm_trap', actor.exports.trap()),
  out_of_fuel: (actor) => failsWith('out_of_fuel', actor.call('spin', [], { fuel: 100 })),
  async crashed(actor) {
    const failed = failsWith('crashed', actor.exports.spin());
    await killThreads();
    await failed;
  },
};
const workers = new Set();
process.on('worker', (worker) => workers.add(worker));
const killThreads = () => Promise.all([...workers].map((worker) => worker.terminate()));

describe.each(['permanent', 'transient', 'temporary'])('a %s child', (restart) => {
  for (const [reason, cause] of Object.entries(exits)) {
    const returns = restart === 'permanent' || (restart === 'transient' && reason !== 'stopped');
    test(`${returns ? 'restarts' : 'ends'} after ${reason}`, async () => {
      // Warm threads go first, so that the restart cannot lease one that is dying too.
      if (reason === 'crashed') await killThreads();
      const limits = reason === 'out_of_fuel' ? { fuel: 1000 } : {};
      const { tree, restarts } = await plant({
        children: [counter('a', { restart, restartOnTrap: true, limits })],
      });
      const seen = [];
      tree.on('exit', (event) => seen.push([event.id, event.reason]));
      const actor = tree.child('a');
      await actor.exports.next();
      await cause(actor);
      expect(actor.alive).toBe(returns);
      if (returns) expect(await actor.exports.next()).toBe(1);
      else {
        await failsWith('stopped', actor.exports.next());
        expect((await actor.closed).reason).toBe(reason);
      }
      expect(seen).toEqual([['a', reason]]);
      expect(restarts).toMatchObject(returns ? [{ id: 'a', reason, restarted: ['a'] }] : []);
      expect(tree.alive).toBe(true);
    });
  }
});

test.each([
  ['one_for_one', [2, 1, 2], ['b']],
  ['one_for_all', [1, 1, 1], ['a', 'b', 'c']],
  ['rest_for_one', [2, 1, 1], ['b', 'c']],
])('%s restarts its group, which counts once', async (strategy, counts, restarted) => {
  const { tree, restarts } = await plant({
    strategy,
    maxRestarts: 1,
    children: [...'abc'].map((id) => counter(id)),
  });
  await nextOf(tree, 'abc');
  await timeOut(tree.child('b'));
  expect(await nextOf(tree, 'abc')).toEqual(counts);
  expect(restarts).toMatchObject([{ id: 'b', reason: 'timeout', error: { code: 'timeout' }, restarted }]);
});

test('a group restart ends a temporary sibling, and fails only the running call of another', async () => {
  const children = [counter('a'), counter('b'), counter('c', { restart: 'temporary' })];
  const { tree, restarts } = await plant({ strategy: 'one_for_all', children });
  const [a, b, c] = [...'abc'].map((id) => tree.child(id));
  const calls = Promise.all([failsWith('stopped', b.exports.spin()), b.exports.next()]);
  await timeOut(a);
  expect((await calls)[1]).toBe(1);
  expect(await c.closed).toEqual({ reason: 'stopped' });
  expect(restarts[0].restarted).toEqual(['a', 'b']);
  expect(() => tree.child('c')).toThrow('no child "c"');
});

test('a child times out three times and then answers; a fourth time ends the tree', async () => {
  const { tree } = await plant({ periodMs: Infinity, children: [counter('a'), counter('b')] });
  const a = tree.child('a');
  const outcomes = await Promise.all([timeOut(a), timeOut(a), timeOut(a), a.exports.fac(5)]);
  expect(outcomes[3]).toBe(120);
  await Promise.all([timeOut(a), failsWith('stopped', a.exports.fac(5))]);
  const { reason, error } = await tree.closed;
  expect([reason, error.cause.code, tree.child('b').alive]).toEqual(['limit_exceeded', 'timeout', false]);
  expect(error.message).toMatch(/maxRestarts of 3 .* "a"/);
});

test('restarts outside the period do not count', async () => {
  const { tree } = await plant({ maxRestarts: 1, periodMs: 1, children: [counter('a')] });
  for (let i = 0; i < 3; i++) await timeOut(tree.child('a'));
  expect(await nextOf(tree, 'a')).toEqual([1]);
});

test.each([
  [false, [2, 3]],
  [true, [1, 2]],
])('with restartOnTrap %s, the calls behind a trap count %j', async (restartOnTrap, counts) => {
  const { tree } = await plant({ children: [counter('a', { restartOnTrap })] });
  const { next, trap } = tree.child('a').exports;
  const [, , ...behind] = await Promise.all([next(), failsWith('wasm_trap', trap()), next(), next()]);
  expect(behind).toEqual(counts);
});

test('a full mailbox does not hold up a restart', async () => {
  const { tree } = await plant({ children: [counter('a', { limits: { mailbox: 2 } })] });
  const a = tree.child('a');
  const calls = [timeOut(a), a.exports.next(), a.exports.next(), failsWith('mailbox_full', a.exports.next())];
  expect((await Promise.all(calls)).slice(1, 3)).toEqual([1, 2]);
});

test('a permanent child drains, restarts and takes calls again', async () => {
  const { tree } = await plant({ children: [counter('a')] });
  const a = tree.child('a');
  for (let i = 0; i < 2; i++) {
    const [first, second] = await Promise.all([a.exports.next(), a.exports.next(), a.stop({ drain: true })]);
    expect([first, second]).toEqual([1, 2]);
  }
});

test.each([
  ['is as it was at first', { seen: [] }, []],
  ['is shared if it cannot be copied', { seen: [], log() {} }, [7, 7]],
])('the state after a fresh restart %s', async (_, state, seen) => {
  const onImport = (present, { args }) => ({ results: [present.seen.push(args[0])] });
  const { tree } = await plant({ children: [{ id: 'a', source: asking, state, onImport }] });
  const a = tree.child('a');
  for (let i = 0; i < 2; i++) {
    await a.exports.ask(7);
    await a.stop();
  }
  await a.exports.echo(0);
  expect(a.state.seen).toEqual(seen);
});

test('a listener that throws or rejects is a warning, and the others still hear', async () => {
  const warnings = [];
  const onWarning = ({ code }) => warnings.push(code);
  process.on('warning', onWarning);
  onTestFinished(() => process.off('warning', onWarning));
  const { tree, restarts } = await plant({ children: [counter('a')] });
  tree.on('exit', () => {
    throw new Error('thrown');
  });
  tree.once('restart', () => Promise.reject(new Error('rejected')));
  await timeOut(tree.child('a'));
  expect(await nextOf(tree, 'a')).toEqual([1]);
  expect(restarts).toHaveLength(1);
  await expect.poll(() => warnings).toEqual(['WASM_ACTORS_LISTENER', 'WASM_ACTORS_LISTENER']);
});
