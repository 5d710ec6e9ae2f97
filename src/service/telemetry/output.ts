import { clearTimeout, setTimeout } from '../../protocol/timers.js';

const WINDOW_MS = 1000;
/** For one actor, in one window. */
const MAX_LINES = 100;
const MAX_LINE_BYTES = 4096;
const NEWLINE = 10;
const STREAMS = ['stdout', 'stderr'] as const;

type Stream = (typeof STREAMS)[number];

export interface OutputLine {
  readonly actor: string;
  readonly stream: Stream;
  /** The guest's own, without the line's end. */
  readonly text: string;
  /** Set on a notice of ours, in place of output that was over the limit. */
  readonly droppedBytes?: number;
}

interface Pending {
  /** The beginning of a line. */
  begun: Buffer;
  /** Whether that was there already when the window began. */
  stale: boolean;
  dropped: number;
}

type Speaker = Record<Stream, Pending> & { lines: number };

const NOTHING = Buffer.alloc(0);
const pending = (): Pending => ({ begun: NOTHING, stale: false, dropped: 0 });

/** Where to cut a line that is too long, so that no character is split. */
function cutOf(bytes: Buffer): number {
  let at = MAX_LINE_BYTES;
  while (at > MAX_LINE_BYTES - 3 && (bytes[at] as number) >> 6 === 0b10) at--;
  return at;
}

/** Turns what guests write into lines, bounded for each actor in rate and size. */
export class GuestOutput {
  droppedBytes = 0;
  readonly #listeners = new Set<(line: OutputLine) => void>();
  /** Only the actors that have written lately. */
  readonly #speakers = new Map<string, Speaker>();
  #timer: NodeJS.Timeout | undefined;

  /** Calls `listener`, which must not throw, until the returned function is called. */
  listen(listener: (line: OutputLine) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  write(actor: string, stream: Stream, bytes: Buffer): void {
    this.#timer ??= setTimeout(() => this.#endWindow(false), WINDOW_MS).unref();
    const speaker = this.#speakers.get(actor) ?? { lines: 0, stdout: pending(), stderr: pending() };
    this.#speakers.set(actor, speaker);
    const own = speaker[stream];
    let rest = own.begun.length > 0 ? Buffer.concat([own.begun, bytes]) : bytes;
    for (; speaker.lines < MAX_LINES; speaker.lines++) {
      const newline = rest.subarray(0, MAX_LINE_BYTES + 1).indexOf(NEWLINE);
      if (newline < 0 && rest.length <= MAX_LINE_BYTES) {
        own.begun = Buffer.from(rest);
        return;
      }
      const end = newline < 0 ? cutOf(rest) : newline;
      this.#emit({ actor, stream, text: rest.toString('utf8', 0, end).replace(/\r$/, '') });
      rest = rest.subarray(newline < 0 ? end : end + 1);
      own.stale = false;
    }
    own.begun = NOTHING;
    own.dropped += rest.length;
    this.droppedBytes += rest.length;
  }

  /** Gives out all that is held back. */
  flush(): void {
    this.#endWindow(true);
  }

  #endWindow(last: boolean): void {
    clearTimeout(this.#timer);
    for (const [actor, speaker] of this.#speakers) {
      for (const stream of STREAMS) {
        const { begun, stale, dropped } = speaker[stream];
        const waits = begun.length > 0 && !stale && !last;
        if (begun.length > 0 && !waits) this.#emit({ actor, stream, text: begun.toString() });
        if (dropped > 0) {
          const text = `Dropped ${dropped} bytes of output past ${MAX_LINES} lines a second`;
          this.#emit({ actor, stream, text, droppedBytes: dropped });
        }
        speaker[stream] = waits ? { begun, stale: true, dropped: 0 } : pending();
      }
      speaker.lines = 0;
      if (!speaker.stdout.stale && !speaker.stderr.stale) this.#speakers.delete(actor);
    }
    this.#timer =
      this.#speakers.size > 0 ? setTimeout(() => this.#endWindow(false), WINDOW_MS).unref() : undefined;
  }

  #emit(line: OutputLine): void {
    for (const listener of this.#listeners) listener(line);
  }
}
