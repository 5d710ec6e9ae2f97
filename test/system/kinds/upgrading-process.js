// Calls and upgrades one actor without end, and prints how many ids it has after each call. A test kills it.
import { compile } from 'wasm-actors';
import { open } from 'wasm-actors/system';
import { ledger } from './guests.js';

const system = await open({ store: process.argv[2] });
const versions = await Promise.all([1, 2, 3].map((n) => compile(ledger(n))));
if ((await system.list()).length === 0) await system.spawn('x', versions[0]);
const actor = system.actor('x');
for (let id = (await actor.exports.all()).length, turn = 0; ; turn++) {
  const add = () => actor.exports.add(id++).then(({ place }) => console.log(place));
  await Promise.all([add(), system.upgrade('x', versions[turn % 3]), add(), add()]);
}
