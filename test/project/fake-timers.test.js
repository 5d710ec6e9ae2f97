import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { filesUnder, outputOfScript, read } from './support.js';

/** Uses each kind of actor from start to end. It also runs as text in a child process, so it has no free variables. */
async function useActors({ start, supervise }, { open }, store) {
  const wat = `(module
    (global $count (mut i32) (i32.const 0))
    (func (export "next") (result i32)
      (global.set $count (i32.add (global.get $count) (i32.const 1)))
      (global.get $count))
    (func (export "spin") (loop (br 0))))`;
  const spin = (actor) => actor.call('spin', [], { timeoutMs: 20 }).catch((error) => error.code);

  const actors = [await start(wat), await start(wat)];
  const plain = [...(await Promise.all(actors.map((actor) => actor.exports.next()))), await spin(actors[0])];
  await Promise.all(actors.map((actor) => actor.stop()));

  const tree = await supervise({ children: [{ id: 'a', source: wat }] });
  const supervised = [await spin(tree.child('a')), await tree.child('a').exports.next()];
  await tree.stop();

  let system = await open({ store });
  const named = [await system.spawn('a', wat), await system.spawn('b', wat)];
  const durable = [...(await Promise.all(named.map((actor) => actor.exports.next()))), await spin(named[0])];
  await system.remove('b');
  await system.close();
  system = await open({ store });
  durable.push(await system.actor('a').exports.next());
  await system.close();
  return { plain, supervised, durable };
}

const EXPECTED = { plain: [1, 1, 'timeout'], supervised: ['timeout', 1], durable: [1, 1, 'timeout', 2] };

async function newStore() {
  const folder = await mkdtemp(join(tmpdir(), 'wasm-actors-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}

const FAKES = {
  'node:test': `(await import('node:test')).mock.timers.enable();`,
  // Jest replaces these globals, and marks each with its clock.
  "Jest's kind": `
    const fake = () => Object.assign(() => ({ ref() {}, unref() {} }), { clock: {} });
    for (const kind of ['Timeout', 'Interval', 'Immediate'])
      Object.assign(globalThis, { ['set' + kind]: fake(), ['clear' + kind]: fake() });
    globalThis.queueMicrotask = fake();
    globalThis.performance = { now: () => 0 };
    // Jest gives tests a copy of process, so Node's own code keeps the real nextTick.
    globalThis.process = Object.create(process, { nextTick: { value: fake() } });`,
};
const LOAD = `const modules = [await import('wasm-actors'), await import('wasm-actors/system')];`;

test.each(Object.keys(FAKES).flatMap((kind) => ['before', 'after'].map((when) => [kind, when])))(
  'actors work under fake timers of %s, installed %s the import',
  async (kind, when) => {
    const output = await outputOfScript(`
      ${when === 'before' ? FAKES[kind] + LOAD : LOAD + FAKES[kind]}
      console.log(JSON.stringify(await (${useActors})(...modules, ${JSON.stringify(await newStore())})));`);
    expect(JSON.parse(output)).toEqual(EXPECTED);
  },
);

test("actors work under Vitest's fake timers", async () => {
  const modules = [await import('wasm-actors'), await import('wasm-actors/system')];
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  expect(await useActors(...modules, await newStore())).toEqual(EXPECTED);
});

test('all of src takes its timers from protocol/timers.ts', () => {
  // The console's page runs in a browser, and a script's globals run inside the guest.
  const exempt = /console\/page\/|script\/guest\/|script\/bundle\/preload\.ts$|timers\.ts$/;
  const strays = filesUnder('src', '.ts')
    .filter((path) => !exempt.test(path))
    .flatMap((path) => {
      const text = read(path);
      const imported = /import \{([^}]*)\} from '[./]*(?:protocol\/)?timers\.js'/.exec(text)?.[1] ?? '';
      const uses =
        /(?<![.\w])(?:set|clear)(?:Timeout|Interval|Immediate)(?=\()|process\.nextTick|queueMicrotask|node:timers/g;
      return (text.match(uses) ?? [])
        .filter((name) => !imported.includes(name))
        .map((name) => `${path}: ${name}`);
    });
  expect(strays).toEqual([]);
});
