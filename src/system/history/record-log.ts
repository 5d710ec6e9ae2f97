import { randomBytes } from 'node:crypto';
import { asBuffer } from '../../io/memory.js';
import { Damage } from '../journal/records.js';
import type { Part } from '../store/store.js';
import type { RecordLog } from './records.js';

/*
 * Appends to a log of records, and reads it from its end. The records lie end to end, each followed by its length, and
 * are cut into parts without regard to where one ends.
 */

const MAX_PART_BYTES = 256 * 1024;
/** Every checkpoint writes a log's tail again, so a longer one is moved into a part. */
const MAX_TAIL_BYTES = 4096;
const LENGTH_BYTES = 4;

export const EMPTY_LOG: RecordLog = { parts: [], tail: new Uint8Array() };

/** Gives the bytes of a part. It rejects with `Damage` if there is no such part. */
export type PartReader = (id: string) => Promise<Uint8Array>;

export const sizeOfLog = ({ parts, tail }: RecordLog): number =>
  parts.reduce((sum, [, length]) => sum + length, tail.length);

/** Extends logs for one checkpoint, and collects the parts which that checkpoint must write. */
export class LogWriter {
  readonly written = new Map<string, Part>();
  readonly #generation: number;
  readonly #read: PartReader;

  constructor(generation: number, read: PartReader) {
    this.#generation = generation;
    this.#read = read;
  }

  /** Gives `log` with `records` at its end. With `seal`, it is left without a tail. */
  async append(log: RecordLog, records: readonly Uint8Array[], seal = false): Promise<RecordLog> {
    const pieces = [log.tail];
    for (const record of records) {
      const length = Buffer.allocUnsafe(LENGTH_BYTES);
      length.writeUInt32LE(record.length);
      pieces.push(record, length);
    }
    let size = pieces.reduce((sum, { length }) => sum + length, 0);
    if (size <= (seal ? 0 : MAX_TAIL_BYTES)) return { parts: log.parts, tail: Buffer.concat(pieces) };
    // A small part is merged with new bytes that are at least as many. So a log has few small parts, and each of its
    // bytes is written only a few times.
    const parts = [...log.parts];
    for (let last = parts.at(-1); last && last[1] < MAX_PART_BYTES && last[1] <= size; last = parts.at(-1)) {
      pieces.unshift(this.written.get(last[0])?.bytes ?? (await this.#read(last[0])));
      size += last[1];
      parts.pop();
    }
    const bytes = Buffer.concat(pieces);
    for (let at = 0; at < bytes.length; at += MAX_PART_BYTES) {
      const id = `${this.#generation}-${randomBytes(9).toString('hex')}`;
      const part = { id, bytes: bytes.subarray(at, at + MAX_PART_BYTES) };
      this.written.set(id, part);
      parts.push([id, part.bytes.length]);
    }
    return { parts, tail: EMPTY_LOG.tail };
  }
}

/** Yields the records of `log`, last first, and reads only the parts that those need. */
export async function* recordsBackwards(
  log: RecordLog,
  read: PartReader,
): AsyncGenerator<{ record: Uint8Array; isFirst: boolean }> {
  const unread = [...log.parts];
  let piece = log.tail;
  let left = sizeOfLog(log);
  const takeLast = async (length: number): Promise<Buffer> => {
    if (length > left) throw new Damage('a record of its history is cut off');
    left -= length;
    const taken: Uint8Array[] = [];
    let missing = length;
    while (missing > piece.length) {
      taken.unshift(piece);
      missing -= piece.length;
      const [id, expected] = unread.pop() as RecordLog['parts'][number];
      piece = await read(id);
      if (piece.length !== expected) throw new Damage(`the part ${id} of its history has another length`);
    }
    const own = piece.subarray(piece.length - missing);
    piece = piece.subarray(0, piece.length - missing);
    return taken.length === 0 ? asBuffer(own) : Buffer.concat([own, ...taken]);
  };
  while (left > 0) {
    const record = await takeLast((await takeLast(LENGTH_BYTES)).readUInt32LE());
    yield { record, isFirst: left === 0 };
  }
}
