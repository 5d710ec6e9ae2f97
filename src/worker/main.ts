import type { Lease, Program } from '../protocol/messages.js';
import { loadBuiltins } from './builtins/load.js';
import { Link } from './link.js';
import { Loop } from './loop.js';

let link: Link | undefined;
let program: Program | undefined;

/** The piscina task: one incarnation of an actor, from start to stop. */
export default async function live(lease: Lease): Promise<void> {
  if (lease.wiring) link = new Link(lease.wiring);
  program = lease.program ?? program;
  if (!link || !program) throw new Error('A thread got its first lease without a port or a program');
  const { setup } = lease;
  new Loop(link, { program, setup, factories: await loadBuiltins(setup.builtins) }).run();
}
