import type { IncomingMessage } from 'node:http';
import type { FastifyReply } from 'fastify';
import { asBuffer } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import { type Budget, SMALL_BYTES } from './budget.js';
import { Refusal } from './failures.js';
import { BYTES_TYPE } from './media.js';
import type { Context } from './route.js';

/** An upload that is slower than this, over `stallMs`, has stalled. */
const LEAST_BYTES_PER_MS = 1;

export const EMPTY: Buffer = Buffer.alloc(0);

export const tooLarge = (what: string, limit: number): ActorError =>
  new ActorError(
    'limit_exceeded',
    `${what} is larger than ${limit.toLocaleString('en-US')} bytes, the limit`,
  );

/** What `body` takes of the budget, from `readBody` until it is given back. */
export const weightOf = (body: Uint8Array): number => (body.length > SMALL_BYTES ? body.length : 0);

/** Bytes that arrive in parts, in one buffer that grows: a part may be a single byte, and costs far more. */
export class Gathered {
  length = 0;
  readonly #budget: Budget;
  readonly #most: number;
  #buffer = EMPTY;

  constructor(budget: Budget, most: number) {
    this.#budget = budget;
    this.#most = most;
  }

  get bytes(): Buffer {
    return this.length === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.length);
  }

  add(part: Buffer): void {
    const length = this.length + part.length;
    if (length > SMALL_BYTES) this.#budget.take(this.length > SMALL_BYTES ? part.length : length);
    if (this.length === 0) this.#buffer = part;
    else {
      if (length > this.#buffer.length) {
        const larger = Buffer.allocUnsafe(Math.min(length * 4, this.#most));
        this.#buffer.copy(larger, 0, 0, this.length);
        this.#buffer = larger;
      }
      part.copy(this.#buffer, this.length);
    }
    this.length = length;
  }
}

/** The whole body, whatever its type. The caller gives its weight back to the budget. */
export function readBody(
  raw: IncomingMessage,
  limit: number,
  { settings, budget }: Context,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const { 'content-length': declared = limit, 'content-encoding': encoding = 'identity' } = raw.headers;
    if (Number(declared) > limit) throw tooLarge('The body', limit);
    if (encoding !== 'identity') throw new Refusal(415, 'invalid_args', 'Send the body without compression');
    const gathered = new Gathered(budget, Number(declared));
    let checked = 0;
    const watch = setInterval(() => {
      if (gathered.length - checked < settings.stallMs * LEAST_BYTES_PER_MS)
        fail(new Refusal(408, 'timeout', `The upload stalled after ${gathered.length} bytes`));
      checked = gathered.length;
    }, settings.stallMs);

    function fail(error: unknown): void {
      clearInterval(watch);
      raw.off('data', onData).off('end', onEnd).off('error', onError);
      budget.give(weightOf(gathered.bytes));
      reject(error);
    }
    function onData(part: Buffer): void {
      try {
        if (gathered.length + part.length > limit) throw tooLarge('The body', limit);
        gathered.add(part);
      } catch (error) {
        fail(error);
      }
    }
    function onEnd(): void {
      clearInterval(watch);
      raw.off('error', onError);
      resolve(gathered.bytes);
    }
    function onError(): void {
      fail(new ActorError('aborted', 'The upload was cut off'));
    }
    raw.on('data', onData).on('end', onEnd).on('error', onError);
  });
}

/** Counts `bytes` against the budget until the answer has left, and ends a download that stalls. */
export function holdAnswer(reply: FastifyReply, bytes: Uint8Array, { settings, budget }: Context): void {
  const weight = weightOf(bytes);
  const { socket } = reply.request.raw;
  if (weight === 0 || socket.destroyed) return;
  budget.take(weight);
  // An answer that waits its turn on a pipelined connection hears nothing when that closes.
  const release = () => {
    socket.off('close', release);
    reply.raw.off('finish', release);
    budget.give(weight);
  };
  socket.setMaxListeners(0).on('close', release);
  reply.raw.setMaxListeners(0).on('finish', release);
  reply.raw.setTimeout(Math.max(settings.stallMs, 1000));
}

export function sendBytes(reply: FastifyReply, bytes: Uint8Array, context: Context): FastifyReply {
  holdAnswer(reply, bytes, context);
  reply.type(BYTES_TYPE).header('x-content-type-options', 'nosniff');
  return reply.send(asBuffer(bytes));
}
