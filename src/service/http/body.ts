import type { IncomingMessage } from 'node:http';
import type { FastifyReply } from 'fastify';
import { asBuffer } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import { SMALL_BYTES, type TransferBudget, tooLarge } from './budget.js';
import { StatusError } from './failures.js';
import { BYTES_TYPE } from './media.js';
import type { ServiceContext } from './route.js';

/** An upload that is slower than this, over `stallMs`, has stalled. */
const LEAST_BYTES_PER_MS = 1;

export const EMPTY: Buffer = Buffer.alloc(0);

/** What `body` takes of the budget, from `readBody` until it is given back. */
export const budgetedBytes = (body: Uint8Array): number => (body.length > SMALL_BYTES ? body.length : 0);

/** Bytes that arrive in parts, in one buffer that grows: a part may be a single byte, and costs far more. */
export class BodyBuffer {
  length = 0;
  readonly #budget: TransferBudget;
  readonly #limit: number;
  #buffer = EMPTY;

  constructor(budget: TransferBudget, limit: number) {
    this.#budget = budget;
    this.#limit = limit;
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
        const larger = Buffer.allocUnsafe(Math.min(length * 4, this.#limit));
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
  { settings, budget }: ServiceContext,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const { 'content-length': declared = limit, 'content-encoding': encoding = 'identity' } = raw.headers;
    if (Number(declared) > limit) throw tooLarge('The body', limit);
    if (encoding !== 'identity')
      throw new StatusError(415, 'invalid_args', 'Send the body without compression');
    const received = new BodyBuffer(budget, Number(declared));
    let checked = 0;
    const watch = setInterval(() => {
      if (received.length - checked < settings.stallMs * LEAST_BYTES_PER_MS)
        fail(new StatusError(408, 'timeout', `The upload stalled after ${received.length} bytes`));
      checked = received.length;
    }, settings.stallMs);

    function fail(error: unknown): void {
      clearInterval(watch);
      raw.off('data', onData).off('end', onEnd).off('error', onError);
      budget.release(budgetedBytes(received.bytes));
      reject(error);
    }
    function onData(part: Buffer): void {
      try {
        if (received.length + part.length > limit) throw tooLarge('The body', limit);
        received.add(part);
      } catch (error) {
        fail(error);
      }
    }
    function onEnd(): void {
      clearInterval(watch);
      raw.off('error', onError);
      resolve(received.bytes);
    }
    function onError(): void {
      fail(new ActorError('aborted', 'The upload was cut off'));
    }
    raw.on('data', onData).on('end', onEnd).on('error', onError);
  });
}

/** Counts `bytes` against the budget until the answer has left, and ends a download that stalls. */
export function chargeResponse(
  reply: FastifyReply,
  bytes: Uint8Array,
  { settings, budget }: ServiceContext,
): void {
  const budgeted = budgetedBytes(bytes);
  const { socket } = reply.request.raw;
  if (budgeted === 0 || socket.destroyed) return;
  budget.take(budgeted);
  // An answer that waits its turn on a pipelined connection hears nothing when that closes.
  const release = () => {
    socket.off('close', release);
    reply.raw.off('finish', release);
    budget.release(budgeted);
  };
  socket.setMaxListeners(0).on('close', release);
  reply.raw.setMaxListeners(0).on('finish', release);
  reply.raw.setTimeout(Math.max(settings.stallMs, 1000));
}

export function sendBytes(reply: FastifyReply, bytes: Uint8Array, context: ServiceContext): FastifyReply {
  chargeResponse(reply, bytes, context);
  reply.type(BYTES_TYPE).header('x-content-type-options', 'nosniff');
  return reply.send(asBuffer(bytes));
}
