import type { Writable } from 'node:stream';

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
  readonly #fixed: Uint8Array | undefined;
  readonly #source: AsyncIterable<Uint8Array | string> | undefined;
  #iterator: AsyncIterator<Uint8Array | string> | undefined;
  #filling: Promise<void> | undefined;
  #buffered: Uint8Array = new Uint8Array();
  #ended = false;

  constructor(stdin: Stdin = '') {
    if (typeof stdin === 'string' || stdin instanceof Uint8Array) this.#fixed = Buffer.from(stdin);
    else this.#source = stdin;
  }

  /** Resolves when `take` has bytes to give, or the input has ended. */
  async ready(): Promise<void> {
    while (this.#source && this.#buffered.length === 0 && !this.#ended) {
      this.#filling ??= this.#fill(this.#source).finally(() => {
        this.#filling = undefined;
      });
      await this.#filling;
    }
  }

  /** Text and bytes are read from `offset`. A stream just goes on. */
  take(offset: number, most: number): Uint8Array {
    if (this.#fixed) return this.#fixed.subarray(offset, offset + most);
    const bytes = this.#buffered.subarray(0, most);
    this.#buffered = this.#buffered.subarray(bytes.length);
    return bytes;
  }

  async #fill(source: AsyncIterable<Uint8Array | string>): Promise<void> {
    this.#iterator ??= source[Symbol.asyncIterator]();
    const { done, value } = await this.#iterator.next();
    if (done) this.#ended = true;
    else this.#buffered = Buffer.from(value);
  }
}
