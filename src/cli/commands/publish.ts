import type { Command } from 'commander';
import { print } from '../output.js';
import { addPayload, type PayloadFlags, readPayload } from '../payload.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addPublish(program: Command): void {
  const command = remoteCommand(program, 'publish')
    .description('publish an event on a server')
    .argument('<topic>', 'such as alert/overheat');
  addPayload(command).option('--json', 'print { apps } as JSON').action(publish);
}

async function publish(
  topic: string,
  text: string | undefined,
  flags: RemoteFlags & PayloadFlags,
): Promise<void> {
  const payload = await readPayload(text, flags);
  const apps = await withServer(flags, (system) => system.publish(topic, payload, { format: flags.format }));
  print(flags.json ? JSON.stringify({ apps }) : `Published to ${apps} ${apps === 1 ? 'app' : 'apps'}`);
}
