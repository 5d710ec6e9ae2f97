import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { cli } from '../../../cli/command.js';
import { failsWith } from '../../../support.js';
import { GUEST, gather, MILLISECOND, startGuest } from './support.js';

test('run() runs wasi:cli/run, with the arguments and the environment', async () => {
  const stdout = gather();
  expect(await (await startGuest({ args: ['a', 'é'], env: { K: 'v' }, stdout })).run()).toBe(0);
  expect(stdout.text).toBe('a\né\nK\nv\n');
  expect(await (await startGuest({ args: ['a', 'b', 'c'], stdout })).run()).toBe(1);
});

test('the command line runs a command and invokes an export', async () => {
  const ran = await cli('run', GUEST, '--env', 'K=v', 'one', 'two');
  expect(ran).toMatchObject({ code: 1, stdout: expect.stringMatching(/\none\ntwo\nK\nv\n$/), stderr: '' });
  expect(await cli('run', GUEST, '--invoke', 'print', 'hello')).toMatchObject({ code: 0, stdout: 'hello' });
});

test('exit ends the actor with its code', async () => {
  const actor = await startGuest();
  expect((await failsWith('exited', actor.exports.exit(33))).exitCode).toBe(33);
  await expect(actor.exports.now()).rejects.toThrow(/exited/);
});

test('a poll ends with the time or with input, whichever comes first', async () => {
  const stdin = new PassThrough();
  const { exports } = await startGuest({ stdin });
  for (const orInput of [false, true]) {
    const before = await exports.now();
    expect(await exports.wait(5n * MILLISECOND, orInput)).toBe(0);
    expect((await exports.now()) - before).toBeGreaterThanOrEqual(5n * MILLISECOND);
  }
  const waiting = exports.wait(2n ** 64n - 1n, true);
  stdin.end('abc');
  expect(await waiting).toBe(1);
  expect(await exports.readInput(2n ** 64n - 1n)).toBe('abc');
  expect(await exports.readInput(1n)).toBe('<closed>');
});

test('randomness differs, and sockets are denied', async () => {
  const { exports } = await startGuest();
  const bytes = await exports.randomBytes(16n);
  expect(bytes).toHaveLength(16);
  expect(await exports.randomBytes(16n)).not.toEqual(bytes);
  const accessDenied = 1;
  expect(await exports.createSocket()).toBe(accessDenied);
});

test.each([
  ['randomBytes', 2n ** 40n, /1099511627776 random bytes/],
  ['leak', 20_000, /16384 WASI resources/],
])('%s past its limit is refused', async (name, amount, message) => {
  const { exports } = await startGuest();
  expect((await failsWith('limit_exceeded', exports[name](amount))).message).toMatch(message);
});

test('bytes that WASI handles cost fuel', async () => {
  const { exports } = await startGuest({ limits: { fuel: 2000 } });
  expect(await exports.randomBytes(16n)).toHaveLength(16);
  await failsWith('out_of_fuel', exports.randomBytes(2n ** 25n));
});

test('without the built-in, WASI interfaces are ordinary imports', async () => {
  const imports = { 'wasi:clocks/monotonic-clock': { now: () => 42n } };
  const { exports } = await startGuest({ builtins: [], imports });
  expect(await exports.now()).toBe(42n);
  await failsWith('import_failed', exports.print('lost'));
});
