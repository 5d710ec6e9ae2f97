import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pool } from 'wasm-actors';
import { failsWith, scriptOutput, startForTest } from '../../support.js';
import { asking, counting, plain } from '../guests.js';
import { holdingHandler, poolForTest } from './support.js';

const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 2 });

describe.each([false, true])('with fresh: %s', (fresh) => {
  test('calls run side by side, and the rest wait in order of arrival', async () => {
    const { seen, release, onImport } = holdingHandler();
    const { exports } = await poolForTest(asking, { size: 2, fresh, onImport });
    const calls = [1, 2, 3, 4, 5].map((n) => exports.ask(n));
    await until(() => seen.length === 2);
    // Call 1 stays held, so all the others must go through the second actor.
    for (const n of [5, 4, 3, 2]) release(n);
    expect(await Promise.all(calls.slice(1))).toEqual([2, 3, 4, 5]);
    expect(seen.slice(2)).toEqual([3, 4, 5]);
    release(1);
    expect(await calls[0]).toBe(1);
  });

  test('call takes its options, and handlers run in the async context of the caller', async () => {
    const storage = new AsyncLocalStorage();
    const actors = await poolForTest(asking, { size: 1, fresh, onImport: counting, limits: { fuel: 1e6 } });
    expect(await actors.call('pow', [2, 5], { state: 10 })).toEqual({
      results: [32],
      state: 15,
      fuelUsed: expect.any(Number),
    });
    const onImport = (_, __, context) => ({ results: [storage.getStore() + context] });
    const calls = [1, 2].map((n) => storage.run(n, () => actors.call('ask', [0], { onImport, context: 10 })));
    expect((await Promise.all(calls)).map(({ results }) => results)).toEqual([[11], [12]]);
    await failsWith('invalid_args', actors.exports.echo('1'));
    await failsWith('function_not_found', actors.call('absent'));
  });

  test('ccall and cwrap copy their arguments at the call', async () => {
    const actors = await poolForTest(asking, { size: 1, fresh, onImport: counting });
    const onImport = async (_, { actor, args }) => ({ results: [(await actor.memory.read(args[0], 1))[0]] });
    const bytes = Uint8Array.of(7);
    const ask = actors.cwrap('ask', 'number', ['array'], { onImport });
    const calls = [actors.ccall('ask', 'number', ['array'], [bytes], { onImport }), ask(bytes)];
    bytes[0] = 0;
    expect(await Promise.all(calls)).toEqual([7, 7]);
  });

  test('an actor that times out, traps or is aborted is replaced, and waiting calls go on', async () => {
    const actors = await poolForTest(plain, { size: 1, fresh, limits: { fuel: 1e15 } });
    const failures = {
      timeout: () => actors.call('spin', [], { timeoutMs: 10 }),
      wasm_trap: () => actors.exports.trap(),
      out_of_fuel: () => actors.call('spin', [], { fuel: 100 }),
      aborted: () => actors.call('spin', [], { signal: AbortSignal.timeout(10) }),
    };
    for (const [code, fail] of Object.entries(failures)) {
      await actors.exports.next();
      const [, next] = await Promise.all([failsWith(code, fail()), actors.exports.next()]);
      if (code !== 'aborted') expect(next, code).toBe(1);
    }
  });

  test('the queue is bounded, and a signal takes a call out of it', async () => {
    const { seen, release, onImport } = holdingHandler();
    const actors = await poolForTest(asking, { size: 1, fresh, onImport, limits: { mailbox: 2 } });
    const controller = new AbortController();
    const calls = [
      actors.exports.ask(1),
      actors.call('ask', [2], { signal: controller.signal }),
      actors.exports.ask(3),
    ];
    await failsWith('mailbox_full', actors.exports.ask(4));
    controller.abort();
    await failsWith('aborted', calls[1]);
    await failsWith('aborted', actors.call('ask', [5], { signal: controller.signal }));
    await failsWith('aborted', actors.call('ask', [6], { signal: AbortSignal.timeout(5) }));
    for (const n of [1, 3]) release(n);
    expect([await calls[0], await calls[2], seen]).toEqual([1, 3, [1, 3]]);
  });

  test('with no queue at all, one call after another is never refused', async () => {
    const { exports } = await poolForTest(plain, { size: 1, fresh, limits: { mailbox: 0 } });
    for (let n = 0; n < 20; n++) expect(await exports.echo(n)).toBe(n);
  });

  test('time in the queue does not count against timeoutMs', async () => {
    const { release, onImport } = holdingHandler();
    const actors = await poolForTest(asking, { size: 1, fresh, onImport });
    const calls = [actors.call('ask', [1]), actors.call('echo', [2], { timeoutMs: 300 })];
    await sleep(350);
    release(1);
    expect((await Promise.all(calls)).map(({ results }) => results)).toEqual([[1], [2]]);
  });

  test('stop fails running and waiting calls, and drain finishes them', async () => {
    const stopped = await poolForTest(plain, { size: 2, fresh });
    const failed = [1, 2, 3].map(() => failsWith('stopped', stopped.exports.spin()));
    await Promise.all([stopped.stop({ drain: true }), stopped[Symbol.asyncDispose](), ...failed]);
    await failsWith('stopped', stopped.exports.echo(1));

    const drained = await poolForTest(plain, { size: 2, fresh });
    const calls = [
      drained.exports.trap().catch(({ code }) => code),
      ...[1, 2, 3].map((n) => drained.exports.echo(n)),
    ];
    const draining = drained.stop({ drain: true });
    await failsWith('stopped', drained.exports.echo(4));
    await draining;
    expect(await Promise.all(calls)).toEqual(['wasm_trap', 1, 2, 3]);
  });
});

test('without fresh, each actor keeps its memory and a state of its own', async () => {
  const onImport = (seen, { args }) => ({ results: [seen.push(args[0])] });
  const { exports } = await poolForTest(asking, { size: 2, state: [], onImport });
  expect(await Promise.all([exports.ask(1), exports.ask(2)])).toEqual([1, 1]);
  expect(await Promise.all([exports.ask(1), exports.ask(2)])).toEqual([2, 2]);
});

test('actors start from a snapshot', async () => {
  const actor = await startForTest(plain);
  await actor.exports.next();
  const snapshot = await actor.snapshot();
  for (const fresh of [false, true]) {
    const { exports } = await poolForTest(plain, { size: 2, fresh, snapshot });
    expect(await Promise.all([exports.next(), exports.next()])).toEqual([2, 2]);
  }
});

test('what needs one particular actor is refused by name', async () => {
  const actors = await poolForTest(plain, { size: 1 });
  for (const method of [
    'snapshot',
    'restore',
    'run',
    'getGlobal',
    'setGlobal',
    'serialize',
    'deserialize',
    'send',
  ])
    expect((await failsWith('unsupported_feature', actors[method]())).message).toContain(`has no ${method},`);
  await failsWith('unsupported_feature', actors.memory.read(0, 1));
});

test('bad options and modules are refused', async () => {
  const stream = (async function* () {})();
  for (const options of [
    null,
    { size: 0 },
    { size: 1.5 },
    { size: 1e9 },
    { fresh: 1 },
    { sise: 2 },
    { size: 2, stdin: stream },
  ])
    await failsWith('invalid_options', pool(plain, options));
  await failsWith('link_failed', pool(asking, { size: 2, strict: true }));
  await failsWith('wasm_trap', pool('(module (func $f unreachable) (start $f))', { size: 2, fresh: true }));
});

test('an idle pool lets the process end, and one with a call does not', async () => {
  const script = `const { pool } = await import('wasm-actors');
    const { exports } = await pool(input, { size: 1, fresh: true, limits: { timeoutMs: 300 } });
    exports.spin().catch(() => {});
    exports.echo(7).then(console.log);`;
  expect(await scriptOutput(script, { input: plain })).toBe(7);
});

describe('a replacement that cannot start', () => {
  const source = `(module
    (import "env" "ready" (func $ready))
    (start $ready)
    (func (export "echo") (param i32) (result i32) (local.get 0))
    (func (export "trap") unreachable))`;

  async function breakablePool(size) {
    const host = { broken: false, attempts: 0 };
    const ready = () => {
      host.attempts++;
      if (host.broken) throw new Error('no database');
    };
    return [await poolForTest(source, { size, imports: { env: { ready } } }), host];
  }

  test('is tried again at growing intervals, while calls fail with the cause', async () => {
    const [{ exports }, host] = await breakablePool(1);
    host.broken = true;
    const began = performance.now();
    await failsWith('wasm_trap', exports.trap());
    for (let n = 0; n < 4; n++)
      expect((await failsWith('unavailable', exports.echo(n))).message).toContain('no database');
    expect(host.attempts).toBe(5);
    expect(performance.now() - began).toBeGreaterThan(150);
    host.broken = false;
    expect(await exports.echo(1)).toBe(1);
  });

  test('leaves the calls to the other actors', async () => {
    const [{ exports }, host] = await breakablePool(2);
    host.broken = true;
    await failsWith('wasm_trap', exports.trap());
    await until(() => host.attempts > 2);
    expect(await Promise.all([1, 2, 3].map((n) => exports.echo(n)))).toEqual([1, 2, 3]);
  });

  test('because its handler calls the pool does not hang', async () => {
    let actors;
    actors = await poolForTest(source, {
      size: 1,
      imports: { env: { ready: () => actors?.exports.echo(1) } },
    });
    await failsWith('wasm_trap', actors.exports.trap());
    expect((await failsWith('unavailable', actors.exports.echo(1))).message).toContain('its own pool');
  });
});

describe('a handler that calls its own pool', () => {
  /** `ask(n)` makes `n` nested calls, each after an await. */
  async function nestingPool(size) {
    const actors = await poolForTest(asking, {
      size,
      async onImport(_, { args: [n] }) {
        await sleep(1);
        return { results: [n === 0 ? 0 : 1 + (await actors.exports.ask(n - 1))] };
      },
    });
    return actors;
  }

  test('is served while an actor is free, and refused when none can become so', async () => {
    const { exports } = await nestingPool(2);
    expect(await exports.ask(1)).toBe(1);
    expect((await failsWith('import_failed', exports.ask(2))).cause.cause.code).toBe('would_deadlock');
    expect(await exports.ask(1)).toBe(1);
  });

  test('is refused only if it is the last one to wait', async () => {
    const { exports } = await nestingPool(3);
    const outcomes = await Promise.all([1, 1, 1].map((n) => exports.ask(n).catch(({ cause }) => cause.code)));
    expect(outcomes.sort()).toEqual([1, 1, 'would_deadlock']);
  });

  test('through another actor is refused too', async () => {
    const relay = await startForTest(asking, { imports: { env: { ask: (n) => actors.exports.echo(n) } } });
    const actors = await poolForTest(asking, {
      size: 1,
      imports: { env: { ask: (n) => relay.exports.ask(n) } },
    });
    expect((await failsWith('import_failed', actors.exports.ask(1))).cause.cause.code).toBe('would_deadlock');
  });

  test('in a cycle that cannot be seen causes a warning', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const pools = [];
    const ask = (other) => pools[other].exports.echo(1);
    while (pools.length < 2) pools.push(await poolForTest(asking, { size: 1, imports: { env: { ask } } }));
    const calls = [pools[0].exports.ask(1), pools[1].exports.ask(0)].map((call) => call.catch(() => {}));
    await until(() => warn.mock.calls.length === 2);
    expect(warn.mock.calls[0][1].code).toBe('WASM_ACTORS_DEADLOCK');
    await Promise.all([pools[0].stop(), ...calls]);
  });

  test('to drain it is refused', async () => {
    const actors = await poolForTest(asking, { size: 2, onImport: () => actors.stop({ drain: true }) });
    expect((await failsWith('import_failed', actors.exports.ask(1))).cause.code).toBe('would_deadlock');
    expect(await actors.exports.echo(1)).toBe(1);
  });
});
