import { workerData } from 'node:worker_threads';
import type { Lease, Wiring } from '../protocol/messages.js';
import { loadBuiltins } from './builtins/load.js';
import type { Recipe } from './guest.js';
import { Link } from './link.js';
import { Loop } from './loop.js';

/** Serves one incarnation after another, for as long as the thread lives. */
async function serve(wiring: Wiring): Promise<never> {
  const link = new Link(wiring);
  let recipe: Recipe | undefined;
  let loop: Loop | undefined;
  for (;;) {
    const [lease] = link.receive() as [Lease?];
    if (lease) {
      const { program = recipe?.program, setup = recipe?.setup } = lease;
      if (!program || !setup) throw new Error('A thread got its first lease without a program');
      loop = undefined;
      recipe = { program, setup, factories: await loadBuiltins(setup.builtins) };
    }
    loop ??= new Loop(link, recipe as Recipe);
    loop.run();
  }
}

// Not awaited: the built-ins import this module once it is bundled, and would wait for it for ever.
// A rejection ends the thread, and reaches the parent as the worker's error.
void serve(workerData as Wiring);
