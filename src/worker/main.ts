import type { Lease, Program } from '../protocol/messages.js';
import { Link } from './link.js';
import { Loop } from './loop.js';

let wiring: Lease['wiring'];
let program: Program | undefined;

/** The piscina task: one incarnation of an actor, from start to stop. */
export default function live(lease: Lease): void {
  wiring = lease.wiring ?? wiring;
  program = lease.program ?? program;
  if (!wiring || !program) throw new Error('A thread got its first lease without a port or a program');
  new Loop(new Link(lease.buffer, wiring.port, wiring.doorbell), program).run();
}
