import type { Memory } from '../../io/memory.js';
import type { Turn } from '../../system/turn/turn.js';
import type { Connections } from '../connections/connections.js';
import { LIMITS } from '../limits.js';
import type { Directory } from '../messaging/directory.js';
import type { AppState } from '../state.js';
import type { SensorDriver } from '../types.js';
import { type Attributes, unpackContainer } from '../wire/container.js';

/** What the framework's imports reach beyond the app's own state. */
export interface ImportServices {
  readonly directory: Directory;
  readonly connections: Connections;
  findSensor(name: string, index: number): SensorDriver | undefined;
  /** Makes room in the app's outbox. */
  prune(name: string, state: AppState): void;
}

/** One call of an app to the framework. `state` is changed in place: a failed turn throws all of it away. */
export interface AppImportCall {
  readonly state: AppState;
  readonly memory: Memory;
  readonly turn: Turn;
  readonly services: ImportServices;
}

/** An import: how many i32 it takes and gives, and what it does. Arguments come unsigned. */
export type AppImport = readonly [
  params: number,
  results: 0 | 1,
  run: (call: AppImportCall, a: number, b: number, c: number, d: number) => unknown,
];

export type AppImports = Readonly<Record<string, AppImport>>;

/** A packet or a container: its header and its URL come on top of its payload. */
export function readBuffer({ memory }: AppImportCall, pointer: number, length: number): Promise<Uint8Array> {
  if (length <= LIMITS.payloadBytes + LIMITS.urlBytes + 32) return memory.read(pointer, length);
  throw new Error(`${length} bytes are more than an app may send at once, which is ${LIMITS.payloadBytes}`);
}

/** Gives `undefined` for one that is malformed. */
export async function readContainer(
  call: AppImportCall,
  pointer: number,
  length: number,
): Promise<Attributes | undefined> {
  const bytes = await readBuffer(call, pointer, length);
  try {
    return unpackContainer(bytes).attributes;
  } catch {
    return undefined;
  }
}
