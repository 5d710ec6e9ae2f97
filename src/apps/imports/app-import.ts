import type { Memory } from '../../io/memory.js';
import type { Turn } from '../../system/turn/turn.js';
import type { Connections } from '../connections/connections.js';
import { LIMITS } from '../limits.js';
import type { Directory } from '../messaging/directory.js';
import type { AppState } from '../state.js';
import type { SensorDriver } from '../types.js';
import { type Attributes, unpackContainer } from '../wire/container.js';

/** The services that the framework's imports use besides the app's own state. */
export interface ImportServices {
  readonly directory: Directory;
  readonly connections: Connections;
  findSensor(name: string, index: number): SensorDriver | undefined;
  /** Removes delivered messages from the app's outbox, to make room for new ones. */
  prune(name: string, state: AppState): void;
}

/**
 * The context of one call from an app to the framework. `state` is changed in place, which is safe because a
 * failed turn discards it.
 */
export interface AppImportCall {
  readonly state: AppState;
  readonly memory: Memory;
  readonly turn: Turn;
  readonly services: ImportServices;
}

/**
 * One import of the framework: its numbers of i32 parameters and results, and its implementation. Arguments
 * are passed as unsigned numbers.
 */
export type AppImport = readonly [
  params: number,
  results: 0 | 1,
  run: (call: AppImportCall, a: number, b: number, c: number, d: number) => unknown,
];

export type AppImports = Readonly<Record<string, AppImport>>;

/**
 * Reads a packet or container from guest memory. The size limit allows for a header and a URL on top of the
 * largest payload.
 */
export function readBuffer({ memory }: AppImportCall, pointer: number, length: number): Promise<Uint8Array> {
  if (length <= LIMITS.payloadBytes + LIMITS.urlBytes + 32) return memory.read(pointer, length);
  throw new Error(`${length} bytes are more than an app may send at once, which is ${LIMITS.payloadBytes}`);
}

/** Reads an attribute container from guest memory. Resolves to `undefined` if it is malformed. */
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
