import { expect, test } from 'vitest';
import { scriptOutput } from '../../support.js';
import { booting } from './support.js';

const prelude = `
  import { supervise } from 'wasm-actors';
  const timeOut = (actor) => actor.call('spin', [], { timeoutMs: 10 }).catch((error) => error.code);`;

test('a restart keeps the process alive, and an idle tree does not', async () => {
  const output = await scriptOutput(
    `${prelude}
    const onImport = () => new Promise((resolve) => setTimeout(resolve, 30, { results: [0] }).unref());
    const tree = await supervise({ children: [{ id: 'a', source: input, onImport }] });
    tree.on('restart', ({ restarted }) => console.log(JSON.stringify(restarted)));
    await timeOut(tree.child('a'));`,
    { input: booting },
  );
  expect(output).toEqual(['a']);
});

// With room for only two threads, one left behind would fail the next round.
test('stopping at any point of a restart, or failing to start, leaves no thread behind', async () => {
  const output = await scriptOutput(
    `${prelude}
    const codes = [];
    for (const delay of [undefined, 0, 5, 30, 200]) {
      let starts = 0;
      const onImport = () => ({ results: [++starts > 3 ? 1 : 0] });
      const children = ['a', 'b'].map((id) => ({ id, source: input, onImport }));
      const tree = await supervise({ strategy: 'one_for_all', children });
      await timeOut(tree.child('a'));
      const waiting = tree.child('b').exports.echo(1).catch((error) => error.code);
      if (delay !== undefined) await new Promise((resolve) => setTimeout(resolve, delay));
      await tree.stop();
      codes.push(await waiting);
    }
    const children = [{ id: 'a', source: '(module)' }, { id: 'b', source: '(module (func unreachable) (start 0))' }];
    codes.push(await supervise({ children }).catch((error) => error.code));
    await Promise.all([start('(module)'), start('(module)')]);
    console.log(JSON.stringify(codes));`,
    { input: booting, env: { WASM_ACTORS_MAX_THREADS: '2' } },
  );
  expect(output).toEqual([...Array(5).fill('stopped'), 'wasm_trap']);
});
