import { expect, test } from 'vitest';
import { supervise } from 'wasm-actors';
import { deferred, failsWith } from '../../support.js';
import { booter, counter, nextOf, plant, timeOut } from './support.js';

const refuse = () => {
  throw new Error('no database');
};

test('children start in order, also again, and stop in reverse', async () => {
  const log = [];
  const children = [...'abc'].map((id) => booter(id, () => log.push(id)));
  const { tree } = await plant({ strategy: 'one_for_all', children });
  await timeOut(tree.child('c'));
  await tree.child('c').exports.echo(0);
  for (const id of 'abc') tree.child(id).closed.then(() => log.push(id));
  await tree.stop();
  expect(log.join('')).toBe('abcabccba');
  expect(await tree.closed).toEqual({ reason: 'stopped' });
});

test('a child that cannot start the first time fails supervise', async () => {
  const log = [];
  const children = [counter('a'), booter('b', refuse), booter('c', () => log.push('c'))];
  await failsWith('import_failed', supervise({ children }));
  expect(log).toEqual([]);
});

test.each([Infinity, 0.001])(
  'a child that never starts again ends the tree, with periodMs %d',
  async (periodMs) => {
    let starts = 0;
    const { tree } = await plant({ periodMs, children: [booter('a', () => ++starts > 1 && refuse())] });
    await Promise.all([timeOut(tree.child('a')), failsWith('stopped', tree.child('a').exports.echo(1))]);
    expect((await tree.closed).error.cause.code).toBe('import_failed');
    expect(starts).toBe(4);
  },
);

test('a start that fails once is tried again', async () => {
  const { tree } = await plant({ children: [booter('a', (n) => n === 2 && refuse())] });
  await timeOut(tree.child('a'));
  expect(await tree.child('a').exports.echo(5)).toBe(5);
});

test('children are added in order, supervised, and removed for good', async () => {
  const { tree, restarts } = await plant({ strategy: 'rest_for_one' });
  const [a, b] = await Promise.all([
    tree.add(counter('a')),
    tree.add(counter('b')),
    failsWith('already_exists', tree.add(counter('b'))),
  ]);
  expect(tree.child('a')).toBe(a);
  await timeOut(a);
  await nextOf(tree, 'ab');
  await Promise.all([failsWith('stopped', b.exports.spin()), tree.remove('b')]);
  await failsWith('not_found', tree.remove('b'));
  await failsWith('import_failed', tree.add(booter('b', refuse)));
  await tree.add(counter('b'));
  expect(await nextOf(tree, 'ab')).toEqual([2, 1]);
  expect(restarts).toMatchObject([{ restarted: ['a', 'b'] }]);
  await tree.stop();
  await failsWith('stopped', tree.add(counter('c')));
});

test('remove calls off a restart that hangs, and stop an add that does', async () => {
  const [restarting, joining] = [deferred(), deferred()];
  const hang = ({ resolve }) => {
    resolve();
    return 'spin';
  };
  const { tree } = await plant({ children: [booter('a', (n) => n > 1 && hang(restarting)), counter('b')] });
  await Promise.all([timeOut(tree.child('a')), restarting.promise]);
  await timeOut(tree.child('b'));
  await tree.remove('a');
  expect(await nextOf(tree, 'b')).toEqual([1]);
  const adding = failsWith('stopped', tree.add(booter('c', () => hang(joining))));
  await joining.promise;
  await Promise.all([tree.stop(), adding]);
});

test('a nested tree handles its own failures, then passes them up, and its handles stay valid', async () => {
  const inner = { id: 'inner', maxRestarts: 1, periodMs: Infinity, children: [counter('x'), counter('y')] };
  const { tree, restarts } = await plant({
    maxRestarts: 1,
    periodMs: Infinity,
    children: [counter('a'), inner],
  });
  const nested = tree.child('inner');
  const [x, y] = [nested.child('x'), nested.child('y')];
  await Promise.all([y.exports.next(), nextOf(tree, 'a'), timeOut(x)]);
  expect([await y.exports.next(), restarts]).toEqual([2, []]);
  const [, behind] = await Promise.all([timeOut(x), x.exports.next()]);
  expect([behind, await y.exports.next(), await nextOf(tree, 'a')]).toEqual([1, 1, [2]]);
  expect(restarts).toMatchObject([{ id: 'inner', reason: 'limit_exceeded', restarted: ['inner'] }]);
  await Promise.all([timeOut(x), timeOut(x)]);
  expect((await tree.closed).error.cause.cause.code).toBe('timeout');
  expect([nested.alive, y.alive]).toEqual([false, false]);
});

test.each([
  ['permanent', true],
  ['transient', false],
])('stopping a %s nested tree is a normal exit', async (restart, alive) => {
  const { tree } = await plant();
  const nested = await tree.add({ id: 'inner', restart, children: [counter('x')] });
  await nextOf(nested, 'x');
  await nested.stop();
  expect(nested.alive).toBe(alive);
  expect(await nextOf(nested, 'x').catch(({ code }) => code)).toEqual(alive ? [1] : 'stopped');
});

const endless = { id: 'loop', children: [] };
endless.children.push(endless);

test.each([
  ['invalid_options', 'strategy', { strategy: 'all' }],
  ['invalid_options', 'maxRestarts', { maxRestarts: -1 }],
  ['invalid_options', 'Invalid child', { children: [null] }],
  ['invalid_options', 'source', { children: [{ id: 'a' }] }],
  ['invalid_options', 'checkpointEvery', { children: [counter('a', { checkpointEvery: 0 })] }],
  ['invalid_options', 'restartOnTarp', { children: [counter('a', { restartOnTarp: true })] }],
  ['invalid_options', 'at most 100', { children: [endless] }],
  ['already_exists', '"a"', { children: [counter('a'), counter('a')] }],
  ['invalid_wasm', 'missing.wasm', { children: [{ id: 'a', source: 'missing.wasm' }] }],
])('bad options are %s, naming %s', async (code, text, options) => {
  expect((await failsWith(code, supervise(options))).message).toContain(text);
});
