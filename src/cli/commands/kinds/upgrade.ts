import type { Command } from 'commander';
import { show } from '../../../protocol/errors.js';
import { print } from '../../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../../remote.js';

export function addUpgrade(program: Command): void {
  remoteCommand(program, 'upgrade')
    .description('give one actor on a server new code, and move its data over')
    .argument('<name>', 'the actor')
    .argument('<file>', 'a .wasm, .wat, .js or .ts file')
    .option('--json', 'print the actor as JSON')
    .action(upgrade);
}

async function upgrade(name: string, file: string, flags: RemoteFlags): Promise<void> {
  const details = await withServer(flags, async (system) => {
    await system.upgrade(name, file);
    return flags.json ? system.actor(name).describe() : undefined;
  });
  print(details ? JSON.stringify(details) : `Upgraded ${show(name)}`);
}
