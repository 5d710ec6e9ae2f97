import { expect, test } from 'vitest';
import { scriptOutput } from '../support.js';
import { historyOf, openForTest, scratchFolder } from './support.js';

test.skipIf(process.platform === 'win32')(
  'a full disk fails calls, and loses none that was answered (needs ulimit)',
  async () => {
    const store = scratchFolder();
    const script = `
    const { open } = await import('wasm-actors/system');
    const system = await open({ store: input });
    const actor = await system.spawn('a', 'fixtures/history.wat');
    const [answered, codes] = [[], []];
    for (let id = 0; codes.length < 10; id++) {
      await Promise.all([
        actor.memory.write(500_000, new Uint8Array(100_000).fill(id)),
        actor.exports.append(id).then(() => answered.push(id)),
      ].map((call) => call.catch((error) => codes.push(error.code))));
    }
    const length = new Int32Array((await actor.memory.read(0, 4)).buffer)[0];
    await system.close();
    console.log(JSON.stringify({ answered, codes, length }));`;
    const launcher = ['sh', '-c', 'ulimit -f 4096 && exec "$@"', 'sh'];
    const { answered, codes, length } = await scriptOutput(script, { input: store, launcher });
    expect(new Set(codes)).toEqual(new Set(['unavailable']));
    expect(answered.length).toBeGreaterThan(3);
    expect(length).toBe(answered.length);
    const actor = (await openForTest({ store })).actor('a');
    expect(await historyOf(actor)).toEqual(answered);
    expect(await actor.exports.append(-1)).toBe(answered.length);
  },
);
