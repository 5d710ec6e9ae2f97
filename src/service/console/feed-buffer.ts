import type { Writable } from 'node:stream';
import type { FeedMessage, LineMessage, StatsMessage } from './messages.js';

/**
 * The most lines buffered of each kind. Logs and events are counted apart, so that a flood of logs does not
 * push out the events.
 */
const MAX_WAITING = 200;
export const MAX_TEXT_LENGTH = 2000;

const cut = (text: string): string =>
  text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;

/**
 * Buffers the feed for one open console. It keeps only the newest messages, so a slow reader uses bounded
 * memory.
 */
export class FeedBuffer {
  readonly #out: Writable;
  readonly #waiting: Record<LineMessage['type'], LineMessage[]> = { log: [], event: [] };
  readonly #dropped = { log: 0, event: 0 };
  #stats: StatsMessage | undefined;

  constructor(out: Writable) {
    this.#out = out;
  }

  add(message: FeedMessage): void {
    if (message.type === 'stats') this.#stats = message;
    else if (message.type === 'dropped') this.#dropped[message.of] += message.count;
    else if (this.#waiting[message.type].push({ ...message, text: cut(message.text) }) > MAX_WAITING) {
      this.#waiting[message.type].shift();
      this.#dropped[message.type]++;
    }
  }

  flush(): void {
    if (this.#out.writableNeedDrain) return;
    const messages: FeedMessage[] = this.#stats ? [this.#stats] : [];
    this.#stats = undefined;
    for (const of of ['log', 'event'] as const) {
      if (this.#dropped[of] > 0) messages.push({ type: 'dropped', of, count: this.#dropped[of] });
      this.#dropped[of] = 0;
      messages.push(...this.#waiting[of].splice(0));
    }
    if (messages.length > 0) this.#out.write(messages.map((each) => `${JSON.stringify(each)}\n`).join(''));
  }
}
