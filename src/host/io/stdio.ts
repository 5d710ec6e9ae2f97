import type { Writable } from 'node:stream';
import { sleep } from './sleep.js';

export type Sink = (bytes: Buffer) => unknown;
export type Stdin = string | Uint8Array | AsyncIterable<Uint8Array | string>;

const ignore = (): void => {};

/** Writes to one of the process's own streams, and says whether a reader is still there. */
export function writeToProcess(stream: Writable, bytes: Uint8Array): Promise<boolean> {
  return new Promise((resolve) =>
    stream.write(bytes, (error) => {
      // The stream is about to emit this too, and with no listener that would end the process.
      if (error && stream.listenerCount('error') === 0) stream.once('error', ignore);
      resolve(!error);
    }),
  );
}

/** Standard input. It outlives an instance, so that a restart loses nothing that a stream has delivered. */
export class Input {
  readonly isTerminal: boolean;
  readonly #fixed: Uint8Array | undefined;
  readonly #source: AsyncIterable<Uint8Array | string> | undefined;
  #iterator: AsyncIterator<Uint8Array | string> | undefined;
  #filling = false;
  /**
   * The callbacks that wait for input. Reactions to one shared promise would pile up while a guest polls a
   * silent stream.
   */
  readonly #waiters = new Set<() => void>();
  #buffered: Uint8Array = new Uint8Array();
  #ended = false;
  #failure: { cause: unknown } | undefined;

  constructor(stdin: Stdin = '') {
    if (typeof stdin === 'string' || stdin instanceof Uint8Array) this.#fixed = Buffer.from(stdin);
    else this.#source = stdin;
    this.isTerminal = Object(stdin).isTTY === true;
  }

  /** Waits up to `milliseconds` for bytes or for the end of the input. Returns false if the time ran out. */
  async wait(milliseconds: number, signal: AbortSignal): Promise<boolean> {
    if (!this.#ready) {
      const over = new AbortController();
      const wake = () => over.abort();
      this.#waiters.add(wake);
      signal.addEventListener('abort', wake);
      if (!this.#filling) void this.#fill(this.#source as AsyncIterable<Uint8Array | string>);
      await sleep(milliseconds, over.signal).catch(ignore);
      signal.removeEventListener('abort', wake);
      this.#waiters.delete(wake);
    }
    if (this.#failure) throw this.#failure.cause;
    return this.#ready;
  }

  available(offset: number): number {
    return this.#fixed ? Math.max(this.#fixed.length - offset, 0) : this.#buffered.length;
  }

  /**
   * Returns up to `most` bytes. Fixed text or bytes are read from `offset`, while a stream ignores it and
   * continues.
   */
  take(offset: number, most: number): Uint8Array {
    if (this.#fixed) return this.#fixed.subarray(offset, offset + most);
    const bytes = this.#buffered.subarray(0, most);
    this.#buffered = this.#buffered.subarray(bytes.length);
    return bytes;
  }

  get #ready(): boolean {
    return !this.#source || this.#buffered.length > 0 || this.#ended;
  }

  async #fill(source: AsyncIterable<Uint8Array | string>): Promise<void> {
    this.#filling = true;
    try {
      do {
        this.#iterator ??= source[Symbol.asyncIterator]();
        const { done, value } = await this.#iterator.next();
        if (done) this.#ended = true;
        else this.#buffered = Buffer.from(value);
      } while (!this.#ready);
    } catch (cause) {
      this.#failure = { cause };
      this.#ended = true;
    }
    this.#filling = false;
    for (const wake of this.#waiters) wake();
  }
}
