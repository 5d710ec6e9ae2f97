// npm run soak -- [--seconds 600] [--seed 1]
//
// Many actors do random things, each checked against a model. The seed fixes each actor's steps, not their timing.
import { parseArgs } from 'node:util';
import { compile } from 'wasm-actors';
import { withFolder, withSystem } from '../system/stores.js';
import { table } from '../table.js';
import { DurableActorModel } from './durable.js';
import { Gauges } from './gauges.js';
import { onImport, seededRandom } from './model.js';
import { PlainActorModel } from './plain.js';

const [PLAIN, DURABLE, AWAKE] = [12, 12, 6];
const HANG_MS = 60_000;

const options = { seconds: { type: 'string', default: '600' }, seed: { type: 'string', default: '1' } };
const { values } = parseArgs({ options });
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
if (!(seconds >= 3 && seconds <= 86_400 && Number.isInteger(seed))) {
  console.error('Usage: npm run soak -- [--seconds 3…86400] [--seed INTEGER]');
  process.exit(2);
}

function fail(what, error) {
  console.error(`The soak failed with seed ${seed}: ${what}`, error ?? '');
  process.exit(1);
}
process.on('warning', (warning) => fail('a warning', warning));

const counts = new Map();
const end = performance.now() + seconds * 1000;

async function drive(subject, label) {
  const plan = Object.entries(subject.weights).flatMap(([step, weight]) => Array(weight).fill(step));
  let step = 'begin';
  const watchdog = setTimeout(() => fail(`${label} hangs in "${step}"`), HANG_MS);
  try {
    for (await subject.begin(); performance.now() < end; watchdog.refresh()) {
      step = plan[subject.random(plan.length)];
      await subject[step]();
      await subject.verify();
      counts.set(step, (counts.get(step) ?? 0) + 1);
    }
    step = 'end';
    await subject.end();
  } catch (error) {
    fail(`${label} went wrong in "${step}"`, error);
  }
  clearTimeout(watchdog);
}

const module = await compile(new URL('../../fixtures/account.wat', import.meta.url));
const gauges = new Gauges(seconds);
await withFolder((store) =>
  withSystem({ store, onImport, maxAwake: AWAKE, snapshotEvery: 200, keyMs: 2 * HANG_MS }, (system) =>
    Promise.all(
      Array.from({ length: PLAIN + DURABLE }, (_, i) => {
        const random = seededRandom(seed * 1000 + i);
        return drive(
          i < PLAIN
            ? new PlainActorModel(module, random)
            : new DurableActorModel(module, random, system, `a${i}`),
          `actor ${i}`,
        );
      }),
    ),
  ),
);

const { rows, level } = gauges.finish();
console.log(
  `${seconds} s, seed ${seed}. Steps: ${[...counts]
    .sort()
    .map(([step, count]) => `${step} ${count}`)
    .join(', ')}\n`,
);
console.log(table(['Median', 'First third', 'Second third', 'Last third', 'Level'], rows));
if (!level) fail('something keeps growing');
setTimeout(() => fail(`the process does not exit, for ${process.getActiveResourcesInfo()}`), 10_000).unref();
