import { randomFillSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { isatty } from 'node:tty';
import type { FileOps } from '../../protocol/host-io/files.js';
import type { HostIoOp, HostIoOps } from '../../protocol/host-io/operations.js';
import { Files } from './files.js';
import type { PinnedPreopen } from './paths.js';
import { sleep } from './sleep.js';
import { type Input, type Sink, writeToProcess } from './stdio.js';

/** The streams, folders and hosts that an actor's options let its guest reach. */
export interface IoPermissions {
  readonly stdin: Input;
  readonly stdout: Sink | undefined;
  readonly stderr: Sink | undefined;
  readonly preopens: readonly PinnedPreopen[];
  readonly allowHttp: readonly string[];
}

type IoHandlers = {
  [Op in Exclude<HostIoOp, keyof FileOps>]: (
    ...args: Parameters<HostIoOps[Op]>
  ) => ReturnType<HostIoOps[Op]> | Promise<ReturnType<HostIoOps[Op]>>;
};

const nanoseconds = (ms: number): bigint => BigInt(Math.round(ms * 1000)) * 1000n;
/** The monotonic clock starts from the wall's, so that it goes on sensibly in another process. */
const monotonicTime = (): bigint => nanoseconds(performance.timeOrigin + performance.now());

/** Performs one instance's host I/O on the parent: clocks, randomness, sleep, standard streams, files and HTTP. */
export class HostIo {
  readonly #closed = new AbortController();
  readonly #handlers: IoHandlers;
  readonly #files: Files;

  constructor({ stdin, stdout, stderr, preopens, allowHttp }: IoPermissions) {
    this.#files = new Files(preopens);
    const { signal } = this.#closed;
    this.#handlers = {
      clock: (which) => [which === 'wall' ? nanoseconds(Date.now()) : monotonicTime()],
      refreshClock: () => [monotonicTime()],
      random: (length) => [randomFillSync(new Uint8Array(length))],
      async sleep(milliseconds) {
        await sleep(milliseconds, signal);
        return [];
      },
      async write(stream, bytes) {
        const sink = stream === 1 ? stdout : stderr;
        if (!sink)
          return [(await writeToProcess(stream === 1 ? process.stdout : process.stderr, bytes)) ? 1 : 0];
        await sink(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
        return [1];
      },
      async read(offset, most) {
        await stdin.wait(Infinity, signal);
        signal.throwIfAborted();
        return [stdin.take(offset, most)];
      },
      async readable(offset, milliseconds) {
        return [(await stdin.wait(milliseconds, signal)) ? stdin.available(offset) : -1];
      },
      isTerminal(stream) {
        const sink = stream === 1 ? stdout : stderr;
        return [(stream === 0 ? stdin.isTerminal : !sink && isatty(stream)) ? 1 : 0];
      },
      async http(...request) {
        const { makeRequest } = await import('./http/client.js');
        return makeRequest(allowHttp, request, signal);
      },
    };
  }

  /** Answers `[op, ...args]`, at once or by a promise. */
  answer([op, ...args]: unknown[]): unknown {
    const handler = this.#handlers[op as keyof IoHandlers];
    return handler ? Reflect.apply(handler, undefined, args) : this.#files.answer(op as keyof FileOps, args);
  }

  /** Cancels pending waits and requests, and closes all files. Called when the instance has ended or was replaced. */
  close(): void {
    this.#closed.abort();
    this.#files.closeAll();
  }
}
