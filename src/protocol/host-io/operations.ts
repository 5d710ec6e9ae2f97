import type { FileOps } from './files.js';
import type { HttpRequest, HttpResponse } from './http.js';

/** A file operation answers with the name of an errno, such as `ENOENT`, or with '' and then its results. */
type Fallible = {
  [Op in keyof FileOps]: (...args: Parameters<FileOps[Op]>) => [errno: string, ...results: unknown[]];
};

/**
 * The host I/O interface: every way in which a built-in reaches the outside world. Each operation is a
 * message to the parent, where a durable actor records the answer. Built-ins must therefore use no clock,
 * randomness or file of their own. Numbers, bigints, strings and bytes travel fastest. Answers must be plain
 * data, as they are stored.
 */
export interface HostIoOps extends Fallible {
  /** Reads a clock in nanoseconds: since 1970, or on a clock that never goes back within a process. */
  clock(which: 'wall' | 'monotonic'): [nanoseconds: bigint];
  /**
   * Reads the monotonic clock for the running call's reading number `reading`. With `optional`, the guest has an
   * earlier answer, and asks only once that is stale. A replay cannot tell staleness by itself, so it says that it is
   * one, is then asked about every reading, and gives no time for those that the journal lacks.
   */
  refreshClock(reading: number, optional: 0 | 1): [nanoseconds?: bigint, replaying?: 1];
  random(length: number): [bytes: Uint8Array];
  sleep(milliseconds: number): [];
  /** Writes to standard output or error. Returns 0 if the reader has gone. */
  write(stream: 1 | 2, bytes: Uint8Array): [delivered: 0 | 1];
  /** Reads from standard input, of which the guest has read `offset` bytes. An empty result is the end. */
  read(offset: number, most: number): [bytes: Uint8Array];
  /**
   * Waits up to `milliseconds` until `read` would not block. Returns the bytes available: 0 at the end, -1 if
   * time ran out.
   */
  readable(offset: number, milliseconds: number): [length: number];
  isTerminal(stream: 0 | 1 | 2): [terminal: 0 | 1];
  /** Makes an HTTP request, if the option `allowHttp` lists its host. */
  http(...request: HttpRequest): HttpResponse;
}

export type HostIoOp = keyof HostIoOps;
