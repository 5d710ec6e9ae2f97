import { clearTimeout, setTimeout } from '../../protocol/timers.js';

const WINDOW_MS = 1000;
/** The most lines that one actor may write in one window. */
const MAX_LINES = 100;
const MAX_LINE_BYTES = 4096;
const NEWLINE = 10;
const STREAMS = ['stdout', 'stderr'] as const;

type OutputStream = (typeof STREAMS)[number];

export interface OutputLine {
  readonly actor: string;
  readonly stream: OutputStream;
  /** The text that the guest wrote, without the line ending. */
  readonly text: string;
  /** Set if this line is the service's notice that output over the limit was dropped. */
  readonly droppedBytes?: number;
}

interface PartialOutput {
  /** The start of a line whose end has not been written yet. */
  partialLine: Buffer;
  /** True if the partial line was already there when the current window began. */
  stale: boolean;
  dropped: number;
}

type ActorOutput = Record<OutputStream, PartialOutput> & { lines: number };

const NOTHING = Buffer.alloc(0);
const emptyOutput = (): PartialOutput => ({ partialLine: NOTHING, stale: false, dropped: 0 });

/** Returns the offset at which to cut an overlong line without splitting a UTF-8 character. */
function cutOf(bytes: Buffer): number {
  let at = MAX_LINE_BYTES;
  while (at > MAX_LINE_BYTES - 3 && (bytes[at] as number) >> 6 === 0b10) at--;
  return at;
}

/** Splits guest output into lines, and limits each actor's line rate and line length. */
export class GuestOutput {
  droppedBytes = 0;
  readonly #listeners = new Set<(line: OutputLine) => void>();
  /** The output state of each actor that has written recently. */
  readonly #byActor = new Map<string, ActorOutput>();
  #timer: NodeJS.Timeout | undefined;

  /** Calls `listener`, which must not throw, until the returned function is called. */
  listen(listener: (line: OutputLine) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  write(actor: string, stream: OutputStream, bytes: Buffer): void {
    this.#timer ??= setTimeout(() => this.#endWindow(false), WINDOW_MS).unref();
    const output = this.#byActor.get(actor) ?? { lines: 0, stdout: emptyOutput(), stderr: emptyOutput() };
    this.#byActor.set(actor, output);
    const own = output[stream];
    let rest = own.partialLine.length > 0 ? Buffer.concat([own.partialLine, bytes]) : bytes;
    for (; output.lines < MAX_LINES; output.lines++) {
      const newline = rest.subarray(0, MAX_LINE_BYTES + 1).indexOf(NEWLINE);
      if (newline < 0 && rest.length <= MAX_LINE_BYTES) {
        own.partialLine = Buffer.from(rest);
        return;
      }
      const end = newline < 0 ? cutOf(rest) : newline;
      this.#emit({ actor, stream, text: rest.toString('utf8', 0, end).replace(/\r$/, '') });
      rest = rest.subarray(newline < 0 ? end : end + 1);
      own.stale = false;
    }
    own.partialLine = NOTHING;
    own.dropped += rest.length;
    this.droppedBytes += rest.length;
  }

  /** Emits all partial lines and pending notices of dropped output. */
  flush(): void {
    this.#endWindow(true);
  }

  #endWindow(last: boolean): void {
    clearTimeout(this.#timer);
    for (const [actor, output] of this.#byActor) {
      for (const stream of STREAMS) {
        const { partialLine, stale, dropped } = output[stream];
        const waits = partialLine.length > 0 && !stale && !last;
        if (partialLine.length > 0 && !waits) this.#emit({ actor, stream, text: partialLine.toString() });
        if (dropped > 0) {
          const text = `Dropped ${dropped} bytes of output past ${MAX_LINES} lines a second`;
          this.#emit({ actor, stream, text, droppedBytes: dropped });
        }
        output[stream] = waits ? { partialLine, stale: true, dropped: 0 } : emptyOutput();
      }
      output.lines = 0;
      if (!output.stdout.stale && !output.stderr.stale) this.#byActor.delete(actor);
    }
    this.#timer =
      this.#byActor.size > 0 ? setTimeout(() => this.#endWindow(false), WINDOW_MS).unref() : undefined;
  }

  #emit(line: OutputLine): void {
    for (const listener of this.#listeners) listener(line);
  }
}
