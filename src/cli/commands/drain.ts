import type { Command } from 'commander';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addDrain(program: Command): void {
  remoteCommand(program, 'drain')
    .description("move a server's actors to the other nodes of its cluster, for good")
    .action(drain);
}

async function drain(flags: RemoteFlags): Promise<void> {
  await withServer(flags, (system) => system.drain());
  print('Drained');
}
