import { memoryOrders } from '../../io/memory.js';
import { order } from '../../io/order.js';
import type { ActorError } from '../../protocol/errors.js';
import type { Command } from '../../protocol/messages.js';
import type { Value } from '../../protocol/values.js';
import { type Scope, submit } from '../../supervisor/access.js';
import type { Frame } from '../../supervisor/frame.js';
import type { Terms } from '../../supervisor/request.js';
import type { Route } from '../../supervisor/routes.js';
import type { Tape } from '../../supervisor/tape.js';
import { type Event, fingerprint, Tag } from './events.js';
import { Damage } from './records.js';

/** These say nothing of the record: another try may go well. */
const MISHAPS = ['aborted', 'stopped', 'crashed', 'limit_exceeded'];

/** Whatever was wrong with a handler, the guest was unwound, and replay does that by throwing. */
const asReplayed = (code: unknown): unknown => (code === 'invalid_response' ? 'import_failed' : code);

/** Plays entries to a guest in place of the outside. With none, it keeps the host's globals out of a command. */
export class Replayer implements Tape {
  readonly live = false;
  #events: readonly Event[] = [];
  #at = 0;
  #pure = 0;
  #globals: Value[] = [];
  #strayed: string | undefined;

  /** Rejects with `Damage` if the guest does anything but what it did before. */
  async play(scope: Scope, terms: Terms, events: readonly Event[], number: number): Promise<void> {
    this.#events = events;
    this.#at = this.#pure = 0;
    // The call once had enough fuel, whatever a later release charges.
    const fuel = terms.fuel && Number.MAX_SAFE_INTEGER;
    while (!this.#strayed && this.#peek()) await this.#send(scope, { ...terms, fuel });
    if (this.#strayed)
      throw new Damage(`replay of entry ${number} strayed from the journal: ${this.#strayed}`);
    if (this.#globals.length > 0) await submit(scope, memoryOrders.size(), terms);
  }

  globals(): Value[] {
    this.#peek();
    return this.#globals.splice(0);
  }

  opened(route: Route, func: number, args: readonly unknown[]): Route {
    if (!route.effect) {
      this.#pure++;
      return route;
    }
    const [tag, recorded, print] = this.#events[this.#at++] ?? [];
    if (tag !== Tag.Import || recorded !== func)
      this.#strayed ??= `the guest called ${route.label} out of turn`;
    else if (print !== fingerprint(args)) this.#strayed ??= `the guest gave ${route.label} other arguments`;
    return {
      label: route.label,
      effect: true,
      ask: (frame) => this.#answer(frame),
      accept: (values) => values as unknown[],
    };
  }

  accessorFailed(): void {}
  sent(): void {}
  replied(): void {}
  resumed(): void {}
  annotate(): void {}

  /** The next event, past the changes of globals that are due. */
  #peek(): Event | undefined {
    for (;;) {
      const event = this.#events[this.#at];
      if (event?.[0] !== Tag.Globals || (event[1] as number) > this.#pure) return event;
      this.#globals.push(...(event.slice(2) as Value[]));
      this.#at++;
    }
  }

  #answer(frame: Frame): unknown {
    const [tag, ...values] = this.#peek() ?? [];
    if (tag === Tag.Sent && !this.#strayed)
      return this.#send(frame, frame.terms, true).then(() => this.#answer(frame));
    if (tag !== Tag.Answer && tag !== Tag.Unwind)
      this.#strayed ??= `${frame.route.label} has no recorded answer`;
    this.#at++;
    if (tag === Tag.Answer && !this.#strayed) return values;
    throw new Error('it failed in the journal');
  }

  async #send(scope: Scope, terms: Terms, nested = false): Promise<void> {
    const [tag, command, index, fuel, ...values] = this.#events[this.#at++] as Event;
    if (tag !== Tag.Sent) {
      this.#strayed ??= 'the guest did less than before';
      return;
    }
    const given = nested && fuel !== null ? { ...terms, fuel: fuel as number } : terms;
    const outcome = await submit(
      scope,
      order(command as Command, values, fingerprint, index as number),
      given,
    ).catch((error: ActorError) => error);
    const [ending, detail] = this.#events[this.#at++] ?? [];
    if (typeof outcome === 'number') {
      if (ending !== Tag.Done) this.#strayed ??= 'the guest returned early';
      else if (detail !== outcome) this.#strayed ??= 'the guest gave other results';
    } else if (ending !== Tag.Failed || asReplayed(detail) !== asReplayed(outcome.code)) {
      if (!nested && MISHAPS.includes(outcome.code)) throw outcome;
      this.#strayed ??= outcome.message;
    }
  }
}
