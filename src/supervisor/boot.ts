import { noop, prepareCommand } from '../io/prepared-command.js';
import { type OpenedSnapshot, readSnapshot } from '../io/snapshot/format.js';
import type { ActorError } from '../protocol/errors.js';
import { Command } from '../protocol/messages.js';
import { submit } from './access.js';
import type { ActorConfig } from './config.js';
import { Mailbox } from './mailbox.js';
import type { CallSettings, PendingCommand } from './pending-command.js';
import { restoreCommand } from './snapshots.js';
import { WorkerSession } from './thread/session.js';

/**
 * Leases a thread and creates an instance on it, from `snapshot` if one is given. On failure the thread is
 * released.
 */
export async function boot(
  config: ActorConfig,
  callSettings: CallSettings,
  snapshot?: Uint8Array | OpenedSnapshot,
): Promise<WorkerSession> {
  const opened = snapshot instanceof Uint8Array ? readSnapshot(snapshot) : snapshot;
  const firstCommand = opened
    ? restoreCommand(config, opened, callSettings.cell)
    : prepareCommand(Command.Instantiate, [], noop);
  const mailbox = new Mailbox(1);
  const target = { config: config, submit: (pending: PendingCommand) => mailbox.add(pending) };
  const session = new WorkerSession(config, mailbox);
  try {
    // Instantiating and initializing are two commands, so that a thread's start-up does not count against the
    // start function's timeout.
    await submit(target, firstCommand, callSettings);
    if (
      !opened &&
      (config.program.layout.start !== undefined ||
        config.setup.builtins.length > 0 ||
        config.index.functions.has('_initialize'))
    ) {
      await submit(target, prepareCommand(Command.Initialize, [], noop), callSettings);
    }
  } catch (error) {
    await session.end(error as ActorError);
    throw error;
  }
  return session;
}
