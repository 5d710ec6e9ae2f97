import type { Command } from 'commander';
import { show } from '../../protocol/errors.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addMigrate(program: Command): void {
  remoteCommand(program, 'migrate')
    .description('move an actor to another node of its cluster')
    .argument('<name>', 'the actor')
    .argument('<node>', 'an id that the nodes command prints')
    .action(migrate);
}

async function migrate(name: string, node: string, flags: RemoteFlags): Promise<void> {
  await withServer(flags, (system) => system.migrate(name, node));
  print(`Moved ${show(name)} to ${node}`);
}
