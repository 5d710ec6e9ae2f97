import type { IncomingMessage } from 'node:http';
import type { FastifyReply } from 'fastify';
import { asBuffer } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import { SMALL_BYTES, type TransferBudget, tooLarge } from './budget.js';
import { StatusError } from './failures.js';
import { BYTES_TYPE } from './media.js';
import type { ServiceContext } from './route.js';

/** The minimum upload rate. An upload that averages less over `stallMs` counts as stalled. */
const LEAST_BYTES_PER_MS = 1;

export const EMPTY: Buffer = Buffer.alloc(0);

/** The number of bytes that `body` counts against the transfer budget. Small bodies are free. */
export const budgetedBytes = (body: Uint8Array): number => (body.length > SMALL_BYTES ? body.length : 0);

/**
 * Collects chunks into one growing buffer, and charges them to the transfer budget. A list of chunks is
 * avoided because a chunk may be a single byte, yet cost far more memory than that.
 */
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

/**
 * Reads a whole request body, whatever its type. The caller must release its `budgetedBytes` from the budget
 * afterwards.
 */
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

/** Charges a response's bytes to the budget until they have been sent, and ends a download that stalls. */
export function chargeResponse(
  reply: FastifyReply,
  bytes: Uint8Array,
  { settings, budget }: ServiceContext,
): void {
  const budgeted = budgetedBytes(bytes);
  const { socket } = reply.request.raw;
  if (budgeted === 0 || socket.destroyed) return;
  budget.take(budgeted);
  // The socket is watched too, because a response queued on a pipelined connection gets no close event.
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
