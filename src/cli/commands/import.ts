import { createReadStream } from 'node:fs';
import type { Command } from 'commander';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

/** The most bytes to read. No server accepts more, and a pipe or a device may never end. */
const MAX_BYTES = 2 ** 31 - 1;

export function addImport(program: Command): void {
  remoteCommand(program, 'import')
    .description('make an actor on a server from an archive')
    .argument('<name>', 'its name there')
    .argument('[file]', 'what export wrote, or - for standard input', '-')
    .action(importActor);
}

async function read(file: string): Promise<Buffer> {
  const parts: Buffer[] = [];
  let length = 0;
  for await (const part of file === '-'
    ? process.stdin
    : createReadStream(file, { highWaterMark: 2 ** 20 })) {
    length += part.length;
    if (length > MAX_BYTES) throw new Error('it is larger than 2 GiB');
    parts.push(part);
  }
  return Buffer.concat(parts);
}

async function importActor(name: string, file: string, flags: RemoteFlags, command: Command): Promise<void> {
  if (file === '-' && process.stdin.isTTY)
    command.error('error: give the archive as a file or through a pipe');
  const archive = await read(file).catch((cause) => {
    throw new ActorError('invalid_snapshot', `Cannot read ${show(file)}: ${messageOf(cause)}`, { cause });
  });
  await withServer(flags, (system) => system.import(name, archive));
  print(`Imported ${show(name)}`);
}
