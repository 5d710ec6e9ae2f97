import type { Command } from 'commander';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { replaceFile } from '../files.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

export function addExport(program: Command): void {
  remoteCommand(program, 'export')
    .description('save an actor of a server, with its module, as an archive')
    .argument('<name>', 'the actor')
    .argument('[file]', 'the archive to write, or - for standard output', '-')
    .action(exportActor);
}

async function exportActor(name: string, file: string, flags: RemoteFlags, command: Command): Promise<void> {
  if (file === '-' && process.stdout.isTTY)
    command.error('error: an archive is not text. Give a file or a pipe');
  const archive = await withServer(flags, (system) => system.export(name), 'Receiving');
  if (file === '-') process.stdout.write(archive);
  else {
    await replaceFile(file, archive).catch((cause) => {
      throw new ActorError('invalid_options', `Cannot write ${show(file)}: ${messageOf(cause)}`, { cause });
    });
  }
}
