import type { Command } from 'commander';
import type { NodeInfo } from '../../system/api/types.js';
import { print, printTable } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addNodes(program: Command): void {
  remoteCommand(program, 'nodes')
    .description("list the living nodes of a server's cluster")
    .option('--json', 'print { nodes, self } as JSON')
    .action(list);
}

async function list(flags: RemoteFlags): Promise<void> {
  const { nodes, self } = await withServer(flags, async (_, transport) => {
    const answer = Object(await transport.json({ method: 'GET', path: 'nodes' }));
    if (!Array.isArray(answer.nodes)) throw transport.unexpectedResponse();
    return answer as { nodes: NodeInfo[]; self: string };
  });
  if (flags.json) return print(JSON.stringify({ nodes, self }));
  const cellsOf = ({ id, awake, maxAwake, draining }: NodeInfo) => [
    id,
    `${awake}/${maxAwake}`,
    `${draining ? 'draining' : 'up'}${id === self ? ' (this server)' : ''}`,
  ];
  printTable([['NODE', 'AWAKE', 'STATUS'], ...nodes.map(cellsOf)]);
}
