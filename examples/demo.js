// Stateful imports, then a counter that moves to a second process.
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { start } from 'wasm-actors';

const MATH = new URL('../fixtures/math.wat', import.meta.url);
const COUNTER = new URL('../fixtures/counter.wat', import.meta.url);

async function answerImports() {
  console.log('1. The guest asks the host to multiply, and the host keeps a list.');
  const actor = await start(MATH);
  const { results, state } = await actor.call('pow', [2, 5], {
    state: [],
    onImport: (asked, { args: [a, b] }) => ({ results: [a * b], state: [...asked, `${a}*${b}`] }),
  });
  console.log(`   pow(2, 5) = ${results[0]}, after asking for ${state.join(', ')}`);
  await actor.stop();
}

async function leave() {
  console.log("2. A counter's memory moves to an actor in another process.");
  const actor = await start(COUNTER);
  console.log(`   process ${process.pid}: add(41) = ${await actor.exports.add(41)}`);
  const image = await actor.serialize();
  await actor.stop();
  console.log(`   process ${process.pid}: stopped the actor, sending ${image.length} bytes`);
  const output = execFileSync(process.execPath, [fileURLToPath(import.meta.url), 'arrive'], { input: image });
  process.stdout.write(output);
}

async function arrive() {
  const actor = await start(COUNTER);
  await actor.deserialize(await buffer(process.stdin));
  console.log(`   process ${process.pid}: add(1) = ${await actor.exports.add(1)}`);
  await actor.stop();
}

if (process.argv[2] === 'arrive') {
  await arrive();
} else {
  await answerImports();
  await leave();
}
