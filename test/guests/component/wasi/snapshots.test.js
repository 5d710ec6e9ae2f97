import { readFileSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { loopbackServer } from '../../../http-server.js';
import { startForTest } from '../../../support.js';
import { journalLength, restartable } from '../../../system/support.js';
import { GUEST, gather, OK, startGuest } from './support.js';

test.each(['a new actor', 'the same actor'])(
  'streams and requests survive a move into %s at each step',
  async (into) => {
    const server = await loopbackServer();
    const options = { stdin: 'input', stdout: gather(), allowHttp: [server.host] };
    let actor = await startGuest(options);
    const steps = [
      ['print', ['one '], undefined],
      ['readInput', [2n], 'in'],
      ['request', [server.host, '/'], OK],
      ['write', ['first '], true],
      ['write', ['second'], true],
      ['finishRequest', [], OK],
      ['awaitResponse', [], 200],
      ['read', [1n], 'o'],
      ['read', [1n], 'k'],
      ['readInput', [9n], 'put'],
      ['print', ['two'], undefined],
    ];
    for (const [name, args, expected] of steps) {
      const snapshot = await actor.snapshot();
      if (into === 'a new actor') actor = await startGuest({ ...options, snapshot });
      else {
        // None of this may outlast the restore.
        await actor.exports.readInput(1n);
        await actor.exports.close();
        await actor.exports.request(server.host, '/lost');
        await actor.restore(snapshot);
      }
      expect(await actor.exports[name](...args)).toBe(expected);
    }
    expect(options.stdout.text).toBe('one two');
    expect(server.requests).toMatchObject([{ url: '/', body: 'first second' }]);
  },
);

test('a durable actor is checkpointed while it holds standard output', async () => {
  const rig = await restartable();
  const actor = await rig.system.spawn('a', GUEST);
  await actor.exports.print('');
  await actor.exports.now();
  const seen = await actor.exports.timesSeen();
  const system = await rig.reopen({}, async () => expect(await journalLength(rig.store)).toBe(0));
  expect(await system.actor('a').exports.timesSeen()).toBe(seen);
});

test('a stored sample of version 1 opens', async () => {
  const sample = (name) => brotliDecompressSync(readFileSync(`fixtures/formats/wasi2-1.${name}.br`));
  const stdout = gather();
  const options = { snapshot: sample('msgpack'), stdin: 'input', stdout, preopens: { '/data': 'docs' } };
  const { exports } = await startForTest(sample('wasm'), options);
  await exports.print('again');
  expect(stdout.text).toBe('again');
  expect(await exports.readInput(9n)).toBe('put');
  expect(await exports.read(9n)).toBe('response');
  expect(await exports.write('more')).toBe(true);
  expect(await exports.nextEntry()).toBe('entry');
});
