// node [V8 FLAGS] float-differential.js STORE SEED COUNT
//
// Runs random float programs as a durable actor, and their reference as a plain one. Prints the programs whose
// output differs, and how many would differ on a plain actor, which shows that the comparison can fail.
import { start } from 'wasm-actors';
import { open } from 'wasm-actors/system';
import { nodeMajor } from '../wasm/binary.js';
import { floatPrograms } from './float-programs.js';

const [store, seed, count] = process.argv.slice(2);
const options = { seed: Number(seed), count: Number(count), hasTryTable: nodeMajor >= 24 && seed % 2 === 1 };
const source = floatPrograms(options);
const system = await open({ store });
const actors = await Promise.all([
  start(floatPrograms({ ...options, isReference: true })),
  start(source),
  system.spawn('free', source),
  system.spawn('metered', source, { limits: { fuel: 1e9 } }),
]);

async function outputOf(actor, name) {
  const ends = await Promise.all(
    [1, 0x5eed, 0x7654321].map(async (coins) => {
      const [end, bytes] = await Promise.all([actor.exports[name](coins), actor.memory.read(0, 4096)]);
      return Buffer.from(bytes).toString('hex', 0, end);
    }),
  );
  return ends.join();
}

const names = Array.from({ length: options.count }, (_, i) => `p${i}`);
const [expected, plain, ...durable] = await Promise.all(
  actors.map((actor) => Promise.all(names.map((name) => outputOf(actor, name)))),
);
const differing = (outputs) => names.filter((_, i) => outputs[i] !== expected[i]);
console.log(JSON.stringify({ durable: durable.flatMap(differing), plain: differing(plain).length }));
await Promise.all([actors[0].stop(), actors[1].stop(), system.close()]);
