import { join, viewOf } from '../../io/memory.js';
import { ActorError, messageOf } from '../../protocol/errors.js';
import { checkKey } from '../api/names.js';
import { bytesOf } from '../configs.js';
import { type Archive, archives, type Definition, definitions } from '../journal/records.js';
import { isStateKey } from '../journal/shared-states.js';
import { isCallSender } from '../messages/records.js';
import type { AwakeActor } from '../turn/awake-actor.js';

const MAGIC = Buffer.from('wasm-actors archive\n');

export const isArchive = (bytes: Uint8Array): boolean => MAGIC.equals(bytes.subarray(0, MAGIC.length));

/** Encodes an actor as an archive: its definition, module, keys, scheduled calls and the given snapshot. */
export async function writeArchive(
  { definition, lifecycle, entries, answers, schedule }: AwakeActor,
  snapshot: Uint8Array,
): Promise<Uint8Array> {
  const module = bytesOf(lifecycle.config.module);
  const keys = await answers.all();
  const { allowCall, ...options } = definition.options;
  const tickets = answers.tickets.filter(([sender]) => isCallSender(sender));
  return join([
    MAGIC,
    archives.encode({
      definition: definitions.encode({ ...definition, options }),
      module,
      entries,
      snapshot,
      keys,
      ...schedule.stored,
      ...(tickets.length > 0 && { tickets }),
    }),
  ]);
}

/** Decodes and checks an archive. Bytes that are not a readable archive fail with `invalid_snapshot`. */
export function readArchive(given: unknown): Omit<Archive, 'definition'> & { definition: Definition } {
  const bytes = viewOf(given, 'archive');
  if (!isArchive(bytes)) {
    throw new ActorError(
      'invalid_snapshot',
      'These bytes are not an archive, which is what export makes. A snapshot needs its module: give both to spawn',
    );
  }
  try {
    const archive = archives.decode(bytes.subarray(MAGIC.length));
    for (const [key] of archive.keys) if (!isStateKey(key)) checkKey(key);
    const definition = definitions.decode(archive.definition);
    // Anyone can write an archive, so it grants nothing.
    const { allowCall, ...options } = definition.options;
    return { ...archive, definition: { ...definition, options } };
  } catch (cause) {
    throw new ActorError(
      'invalid_snapshot',
      `The archive is cut off, damaged or newer: ${messageOf(cause)}`,
      { cause },
    );
  }
}
