import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { LIMITS } from '../apps/limits.js';
import type { Payload } from '../apps/types.js';
import { ActorError, messageOf, show } from '../protocol/errors.js';
import { payloadOfJson } from '../service/payloads.js';
import { wholeNumber } from './limits.js';

export interface PayloadFlags {
  file?: string;
  format?: number;
}

export const addPayload = (command: Command): Command =>
  command
    .argument(
      '[payload]',
      'a JSON object, which goes as an attribute container, or other text, which goes as bytes',
    )
    .option(
      '--file <file>',
      'send this file instead: as bytes, or as JSON if it is named .json; - is standard input',
    )
    .option('--format <number>', "WAMR's number for the payload's format", wholeNumber);

export async function readPayload(
  text: string | undefined,
  { file, format }: PayloadFlags,
): Promise<Payload | undefined> {
  if (file === undefined) {
    if (text === undefined) return undefined;
    return /^\s*\{/.test(text) ? payloadOfJson(Buffer.from(text)) : Buffer.from(text);
  }
  if (text !== undefined) throw new ActorError('invalid_args', 'Give a payload or --file, but not both');
  // Read at most one byte past the limit, which is enough to tell that the file is too large.
  const source = createReadStream(file, { end: LIMITS.payloadBytes, ...(file === '-' && { fd: 0 }) });
  const bytes = await buffer(source).catch((cause) => {
    throw new ActorError('not_found', `Cannot read ${show(file)}: ${messageOf(cause)}`, { cause });
  });
  const isJson = format === undefined && /\.json$/i.test(file);
  if (bytes.length <= LIMITS.payloadBytes) return isJson ? payloadOfJson(bytes) : bytes;
  throw new ActorError(
    'limit_exceeded',
    `${show(file)} has more than the ${LIMITS.payloadBytes} bytes of a payload`,
  );
}
