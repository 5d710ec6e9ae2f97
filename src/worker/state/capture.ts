import { crc32 } from 'node:zlib';
import type { GuestFunction } from '../../guests/common/worker/builtin.js';
import type { Capture, CapturedTable, CapturedValue } from '../../protocol/capture.js';
import { move } from '../../protocol/channel/ring.js';
import { ActorError, show } from '../../protocol/errors.js';
import { bitsHelper, PAGE_BYTES, PROBE_HELPER } from '../../protocol/layout.js';
import { encodeSlots } from '../../protocol/table-slots.js';
import type { Guest } from '../instance/guest.js';
import { findRuns, forEachRun } from './runs.js';

/** Memory is copied and checksummed in chunks of this size. */
const CHUNK_BYTES = 2 ** 18;
/** Spare room after a large memory for the rest of the snapshot, which saves the parent another copy. */
const SPARE_BYTES = 2 ** 14;
const MAX_BYTES = 2 ** 32 - 2 ** 20;

const refuse = (why: string): ActorError =>
  new ActorError('unsupported_feature', `Cannot take a snapshot: ${why}`);

function nameOf(guest: Guest, kind: 'global' | 'table', index: number): string {
  const { imports, exports } = guest.layout;
  const named = [...exports, ...imports].find((entry) => entry.kind === kind && entry.index === index);
  return `${kind} ${index}${named ? ` (${show(named.name)})` : ''}`;
}

/**
 * Reads a reference in the form that a snapshot stores. Gives `undefined` if it has no meaning outside this
 * instance.
 */
function toHeld(guest: Guest, read: () => unknown): CapturedValue | undefined {
  try {
    const value = read();
    if (value === null) return null;
    if (typeof value === 'function') return guest.indexOfFunction(value as GuestFunction);
    return typeof value === 'number' ? [BigInt(value)] : undefined;
  } catch {
    // Merely reading an exnref from JavaScript throws.
    return undefined;
  }
}

function captureGlobal(guest: Guest, index: number, type: string): CapturedValue {
  if (type === 'i32' || type === 'i64') return [BigInt(guest.global(index).value)];
  if (type === 'f32' || type === 'f64' || type === 'v128')
    return [guest.helper(bitsHelper(index))()].flat() as bigint[];
  const held = toHeld(guest, () => guest.global(index).value);
  if (held === undefined) throw refuse(`${nameOf(guest, 'global', index)} holds a live ${type}`);
  return held;
}

function captureTable(guest: Guest, index: number): CapturedTable {
  const table = guest.table(index);
  return encodeSlots(
    index,
    table.length,
    (slot) => table.peek(slot),
    (reference, slot) => {
      const held = toHeld(guest, () => reference);
      if (held !== undefined) return held;
      throw refuse(`slot ${slot} of ${nameOf(guest, 'table', index)} holds a live ${table.type.element}`);
    },
  );
}

/** Lists the passive segments that the guest has dropped. */
export function findDropped(guest: Guest): number[] {
  return Array.from({ length: guest.layout.hidden.segments }, (_, segment) => segment).filter((segment) => {
    try {
      guest.helper(PROBE_HELPER)(segment);
      return false;
    } catch {
      return true;
    }
  });
}

/** Captures all of an instance but the contents of its memories, of which it gives only the sizes. */
export function captureExceptMemories(guest: Guest): Capture {
  const { globals, hidden } = guest.layout;
  if (hidden.objects) throw refuse('the module keeps GC objects in its globals, tables or segments');
  return {
    globals: globals.flatMap(({ type, mutable }, index) =>
      mutable ? [captureGlobal(guest, index, type)] : [],
    ),
    tables: hidden.tables.map((index) => captureTable(guest, index)),
    dropped: findDropped(guest),
    builtins: Object.fromEntries(
      guest.saveables.map(([name, part]) => [name, part.save?.()]).filter(([, saved]) => saved !== undefined),
    ),
    memories: guest.memories.map(({ size }) => ({ pages: size / PAGE_BYTES, runs: [] })),
  };
}

/**
 * Captures the instance's whole state, as the reply to `Command.Snapshot`: the description, a buffer that holds the
 * memories' non-zero bytes after `headBytes` of free room, the length of those bytes, and their CRC-32.
 */
export function capture(guest: Guest, headBytes: number): [Capture, Uint8Array, number, number] {
  const captured: Capture = {
    ...captureExceptMemories(guest),
    memories: guest.memories.map((memory) => ({
      pages: memory.size / PAGE_BYTES,
      runs: findRuns(memory, 0, memory.size),
    })),
  };

  const chunks: Uint8Array[] = [];
  let length = 0;
  for (const [index, memory] of guest.memories.entries()) {
    forEachRun(captured.memories[index]?.runs ?? [], (offset, size) => {
      length += size;
      // Working in chunks lets the checksum find in the cache what the copy has just read.
      for (let at = 0; at < size; at += CHUNK_BYTES)
        chunks.push(memory.view(offset + at, Math.min(CHUNK_BYTES, size - at)));
    });
  }
  if (length > MAX_BYTES) throw new ActorError('limit_exceeded', 'A snapshot must be smaller than 4 GiB');
  const spare = length < CHUNK_BYTES ? 0 : SPARE_BYTES + chunks.length * 14;
  const bytes = new Uint8Array(Buffer.allocUnsafeSlow(headBytes + length + spare).buffer);
  let [at, checksum] = [headBytes, 0];
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    checksum = crc32(chunk, checksum);
    at += chunk.length;
  }
  return [captured, move(bytes.fill(0, at)), length, checksum];
}
