import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import type { AppState, Letter } from '../state.js';
import type { MessageRouter } from './message-router.js';

const RETRY_MS = 500;
/** Longer than most timers, whose next turn then clears the outbox at no cost. */
const CLEAR_MS = 1500;

/** Sends what one app's committed callbacks have left in its outbox, until each letter has arrived. */
export class Outbox {
  readonly #name: string;
  readonly #messageRouter: MessageRouter;
  readonly #clear: () => Promise<unknown>;
  /** Those that have arrived, and are still in the committed state. */
  readonly #arrived = new Set<number>();
  /** In the order of their serials. */
  readonly #underWay = new Map<number, Letter>();
  readonly #failed = new Set<number>();
  #committed: readonly Letter[] = [];
  #sender = '';
  #lastSerial = 0;
  #retry: NodeJS.Timeout | undefined;
  #clearing: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `clear` gives the app a turn. */
  constructor(name: string, messageRouter: MessageRouter, clear: () => Promise<unknown>) {
    this.#name = name;
    this.#messageRouter = messageRouter;
    this.#clear = clear;
  }

  /** Whether the committed state has letters that have arrived. */
  get stale(): boolean {
    return this.#arrived.size > 0;
  }

  /** In a turn: forgets the letters that have arrived. */
  prune(state: AppState): void {
    if (this.#arrived.size > 0 && state.sender === this.#sender)
      state.outbox = state.outbox.filter(({ serial }) => !this.#arrived.has(serial));
  }

  observe({ sender, outbox }: AppState): void {
    this.#committed = outbox;
    if (sender !== this.#sender) {
      [this.#sender, this.#lastSerial] = [sender, 0];
      for (const letters of [this.#arrived, this.#underWay, this.#failed]) letters.clear();
    }
    if (this.#arrived.size > 0) {
      const kept = new Set(outbox.map(({ serial }) => serial));
      for (const serial of this.#arrived) if (!kept.has(serial)) this.#arrived.delete(serial);
    }
    for (const letter of outbox) {
      if (letter.serial <= this.#lastSerial) continue;
      this.#lastSerial = letter.serial;
      this.#underWay.set(letter.serial, letter);
      void this.#send(letter);
    }
    if (this.#arrived.size > 0) return;
    clearTimeout(this.#clearing);
    this.#clearing = undefined;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#retry);
    clearTimeout(this.#clearing);
  }

  async #send(letter: Letter): Promise<void> {
    const [sender, { serial }] = [this.#sender, letter];
    const floor = this.#underWay.keys().next().value ?? serial;
    const arrived = await this.#messageRouter.carry(this.#name, letter, { sender, serial, floor }).then(
      () => true,
      () => false,
    );
    if (this.#stopped || sender !== this.#sender) return;
    if (arrived) {
      this.#underWay.delete(serial);
      if (!this.#committed.some((each) => each.serial === serial)) return;
      this.#arrived.add(serial);
      this.#clearSoon();
    } else {
      this.#failed.add(serial);
      this.#retry ??= setTimeout(() => this.#sendAgain(), RETRY_MS);
    }
  }

  #sendAgain(): void {
    this.#retry = undefined;
    for (const letter of this.#underWay.values())
      if (this.#failed.delete(letter.serial)) void this.#send(letter);
  }

  #clearSoon(): void {
    const clear = async () => {
      await this.#clear();
      this.#clearing = undefined;
      if (this.#arrived.size > 0 && !this.#stopped) this.#clearSoon();
    };
    this.#clearing ??= setTimeout(clear, CLEAR_MS).unref();
  }
}
