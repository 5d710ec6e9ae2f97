import type { Command } from 'commander';
import { print, printable, printTable } from '../../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../../remote.js';

export function addKinds(program: Command): void {
  remoteCommand(program, 'kinds')
    .description("list a server's kinds")
    .option('--json', 'print { kinds } as JSON')
    .action(listKinds);
}

async function listKinds(flags: RemoteFlags): Promise<void> {
  const kinds = await withServer(flags, (system) => system.kinds());
  if (flags.json) return print(JSON.stringify({ kinds }));
  const rows = kinds.map(({ kind, version, module }) => [
    printable(kind),
    String(version),
    module.slice(0, 12),
  ]);
  printTable([['KIND', 'VERSION', 'MODULE'], ...rows]);
}
