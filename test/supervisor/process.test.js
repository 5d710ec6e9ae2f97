import { expect, test } from 'vitest';
import { runScript } from '../support.js';
import { asking, plain } from './guests.js';

const input = { plain, asking };

test.each([
  ['an awaited call is answered', `console.log(await actor.exports.fac(5));`],
  ['an un-awaited call is answered', `actor.exports.fac(5).then(console.log);`],
  ['a stopped actor', `console.log(await actor.exports.fac(5)); await actor.stop();`],
  ['a long timeout', `console.log(...(await actor.call('fac', [5], { timeoutMs: 1e8 })).results);`],
  ['a stopped endless loop', `actor.exports.spin().catch(() => {}); await actor.stop(); console.log('120');`],
  ['a failed start', `await start('(module (func unreachable) (start 0))').catch(() => console.log('120'));`],
  [
    'a call whose handler alone would not hold the process',
    `const onImport = () => new Promise((resolve) => setTimeout(resolve, 100, { results: [120] }).unref());
    (await start(input.asking, { onImport })).exports.ask(0).then(console.log);`,
  ],
])('the process exits by itself after %s', async (_, body) => {
  const outcome = await runScript(`const actor = await start(input.plain); ${body}`, {
    input,
    env: { FORCE_COLOR: '0' },
  });
  expect(outcome).toMatchObject({ code: 0, stdout: '120\n' });
});

test('process.exit is not held up by a spinning guest', async () => {
  const body = `(await start(input.plain)).exports.spin(); setTimeout(() => process.exit(3), 20);`;
  expect((await runScript(body, { input })).code).toBe(3);
});
