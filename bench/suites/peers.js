import { writeFile } from 'node:fs/promises';
import { MATH } from '../core/guests.js';
import { assemble, inChild, interleave, onCores } from '../harness.js';
import { callRates, importRates, smallTransfers, speedUps } from '../peers/measures.js';
import { rateRow, timeRow } from '../rows.js';
import { withFolder } from '../system/stores.js';
import { figure } from '../table.js';

const RATES = new URL('../core/rates.js', import.meta.url);
const COLD = new URL('../peers/cold.js', import.meta.url);

/** Rows that share one measurement: the actor against the limit, and against each peer. */
function against(work, measure, peers) {
  let rates;
  const versus = (peer) => async () => {
    rates ??= await measure();
    return { actor: rates.actor, baseline: rates[peer] };
  };
  return [
    rateRow(work, 0.75, 'the bare exchange', versus('limit')),
    ...Object.entries(peers).map(([peer, name]) =>
      rateRow(`${work}, against ${name}`, 1, name, versus(peer)),
    ),
  ];
}

const coldStarts = () =>
  withFolder(async (folder) => {
    const path = `${folder}/math.wasm`;
    await writeFile(path, await assemble(MATH));
    return interleave(
      {
        actor: () => inChild(COLD, 'actor', [], [path]),
        baseline: () => inChild(COLD, 'piscina', [], [path]),
      },
      21,
    );
  });

export const legend = `The bare exchange polls shared memory inside a piscina task, with no mailbox, checks or errors.
piscina.run, comlink and Extism (in a worker) each call the same wasm function, one call at a time.`;

export const rows = [
  ...against('Calls', callRates, { piscina: 'piscina.run', comlink: 'comlink', extism: 'Extism' }),
  ...against('Import round trips', importRates, { extism: 'Extism' }),
  ...[8, 64].map((count) =>
    rateRow(`${count} actors busy on two cores, in all`, 3, 'piscina.run', () =>
      onCores(2, RATES, 'manyActors', [count]),
    ),
  ),
  {
    work: 'Two compute-bound actors',
    target: '1.8 × one, or as two plain workers',
    async measure() {
      const { actor, workers } = await speedUps();
      return {
        median: `${figure(actor)} × one`,
        ratio: `two plain workers: ${figure(workers)} × one`,
        met: actor >= Math.min(1.8, workers),
      };
    },
  },
  ...['read', 'write'].map((kind) =>
    rateRow(`A 64-byte ${kind}`, 20, 'piscina.run', () => smallTransfers(kind)),
  ),
  timeRow('First actor in a new process', 1.3, 'a first piscina task', coldStarts),
];
