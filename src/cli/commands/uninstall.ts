import type { Command } from 'commander';
import { show } from '../../protocol/errors.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addUninstall(program: Command): void {
  remoteCommand(program, 'uninstall')
    .description('remove an actor from a server, with its data')
    .argument('<name>', 'the actor')
    .action(uninstall);
}

async function uninstall(name: string, flags: RemoteFlags): Promise<void> {
  await withServer(flags, (system) => system.remove(name));
  print(`Uninstalled ${show(name)}`);
}
