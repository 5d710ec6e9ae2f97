import { randomFillSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { OutsideOp, OutsideOps } from '../../protocol/outside.js';
import { type Input, type Sink, writeToProcess } from './stdio.js';

/** What an actor's options let it reach. */
export interface Grants {
  readonly stdin: Input;
  readonly stdout: Sink | undefined;
  readonly stderr: Sink | undefined;
  /** Guest path and host folder. */
  readonly preopens: readonly (readonly [string, string])[];
}

type Handlers = {
  [Op in OutsideOp]: (
    ...args: Parameters<OutsideOps[Op]>
  ) => ReturnType<OutsideOps[Op]> | Promise<ReturnType<OutsideOps[Op]>>;
};

const LONGEST_TIMER_MS = 2 ** 31 - 1;
const nanoseconds = (ms: number): bigint => BigInt(Math.round(ms * 1000)) * 1000n;

/** The parent's end of the seam, for one instance. */
export class Outside {
  readonly #closed = new AbortController();
  readonly #handlers: Handlers;

  constructor({ stdin, stdout, stderr }: Grants) {
    const { signal } = this.#closed;
    this.#handlers = {
      // The monotonic clock starts from the wall's, so that it goes on sensibly in another process.
      clock: (which) => [
        which === 'wall' ? nanoseconds(Date.now()) : nanoseconds(performance.timeOrigin + performance.now()),
      ],
      random: (length) => [randomFillSync(new Uint8Array(length))],
      async sleep(milliseconds) {
        // Timers may fire a little early.
        const end = performance.now() + milliseconds;
        for (let left = milliseconds; left > 0; left = end - performance.now()) {
          await sleep(Math.min(Math.ceil(left), LONGEST_TIMER_MS), undefined, { signal });
        }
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
        await stdin.ready();
        signal.throwIfAborted();
        return [stdin.take(offset, most)];
      },
    };
  }

  /** Answers `[op, ...args]`, at once or by a promise. */
  answer([op, ...args]: unknown[]): unknown {
    return Reflect.apply(this.#handlers[op as OutsideOp], undefined, args);
  }

  /** The instance has ended or was replaced: lets go of all that it held. */
  close(): void {
    this.#closed.abort();
  }
}
