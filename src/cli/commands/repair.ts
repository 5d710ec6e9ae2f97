import type { Command } from 'commander';
import { show } from '../../protocol/errors.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addRepair(program: Command): void {
  remoteCommand(program, 'repair')
    .description('bring back an actor whose journal no longer replays')
    .argument('<name>', 'the actor')
    .option('--json', 'print JSON')
    .action(repair);
}

async function repair(name: string, flags: RemoteFlags & { json?: boolean }): Promise<void> {
  const report = await withServer(flags, (system) => system.repair(name));
  const { replayed, differed, dropped } = report;
  if (flags.json) print(JSON.stringify(report));
  else
    print(`Repaired ${show(name)}. Calls replayed: ${replayed}, differed: ${differed}, dropped: ${dropped}`);
}
