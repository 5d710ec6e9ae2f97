import { nothing, order } from '../io/order.js';
import { type OpenedSnapshot, readSnapshot } from '../io/snapshot-format.js';
import type { ActorError } from '../protocol/errors.js';
import { Command } from '../protocol/messages.js';
import { submit } from './access.js';
import type { Blueprint } from './blueprint.js';
import { Incarnation } from './incarnation.js';
import { Mailbox } from './mailbox.js';
import type { Request, Terms } from './request.js';
import { restoreOrder } from './snapshots.js';

/** Leases a thread and brings an instance up on it. If that fails, the thread is given back. */
export async function boot(
  blueprint: Blueprint,
  terms: Terms,
  snapshot?: Uint8Array | OpenedSnapshot,
): Promise<Incarnation> {
  const opened = snapshot instanceof Uint8Array ? readSnapshot(snapshot) : snapshot;
  const first = opened
    ? restoreOrder(blueprint, opened, terms.cell)
    : order(Command.Instantiate, [], nothing);
  const mailbox = new Mailbox(1);
  const scope = { subject: blueprint, submit: (request: Request) => mailbox.add(request) };
  const incarnation = new Incarnation(blueprint, mailbox);
  try {
    // Two steps, so that the time a new thread takes does not count against the start function.
    await submit(scope, first, terms);
    if (
      !opened &&
      (blueprint.program.layout.start !== undefined ||
        blueprint.setup.builtins.length > 0 ||
        blueprint.index.functions.has('_initialize'))
    ) {
      await submit(scope, order(Command.Initialize, [], nothing), terms);
    }
  } catch (error) {
    await incarnation.end(error as ActorError);
    throw error;
  }
  return incarnation;
}
