import type { Command } from 'commander';
import { show } from '../../../protocol/errors.js';
import { print } from '../../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../../remote.js';

export function addUndeploy(program: Command): void {
  remoteCommand(program, 'undeploy')
    .description('end a kind; its actors stay, with the code that they have')
    .argument('<kind>', 'the kind')
    .action(undeploy);
}

async function undeploy(kind: string, flags: RemoteFlags): Promise<void> {
  await withServer(flags, (system) => system.undeploy(kind));
  print(`Undeployed ${show(kind)}`);
}
