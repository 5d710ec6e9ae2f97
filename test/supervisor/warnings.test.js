import { expect, test } from 'vitest';
import { start, stub } from 'wasm-actors';
import { failsWith, scriptOutput, startForTest } from '../support.js';
import { asking } from './guests.js';

test('stub answers zeros of the right types and keeps the state', async () => {
  const actor = await startForTest(
    '(module (import "env" "f" (func $f (result i32 i64 f32 f64))) (export "f" (func $f)))',
    { onImport: stub, state: 'kept' },
  );
  expect(await actor.call('f')).toEqual({ results: [0, 0n, 0, 0], state: 'kept' });
});

test('strict lists every unanswered import', async () => {
  const { message } = await failsWith('link_failed', start(asking, { strict: true }));
  expect(message).toMatch(/mul[\s\S]*ask/);
  expect((await startForTest(asking, { strict: true, onImport: stub })).alive).toBe(true);
});

const listen = `const warnings = []; process.on('warning', ({ message }) => warnings.push(message));`;

test('falling to the stub warns once per name, and asking for it never', async () => {
  const warnings = await scriptOutput(
    `${listen}
    const { stub } = await import('wasm-actors');
    for (const options of [{ onImport: stub }, {}]) {
      const actor = await start(input, options);
      for (let i = 0; i < 3; i++) await Promise.all([actor.exports.pow(2, 3), actor.exports.ask(1)]);
      await new Promise(setImmediate);
      warnings.push('done');
    }
    console.log(JSON.stringify(warnings));`,
    { input: asking },
  );
  expect(warnings).toEqual(['done', expect.stringContaining('mul'), expect.stringContaining('ask'), 'done']);
});

test('a handler that waits on the outer handle after an await earns a warning', async () => {
  const [warning] = await scriptOutput(
    `${listen}
    const actor = await start(input, {
      onImport: async () => {
        await null;
        return { results: [await actor.exports.echo(1)] };
      },
    });
    process.on('warning', () => actor.stop());
    await actor.exports.ask(1).catch(() => {});
    console.log(JSON.stringify(warnings));`,
    { input: asking },
  );
  expect(warning).toContain('call.actor');
});
