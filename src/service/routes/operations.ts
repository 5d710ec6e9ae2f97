import { ActorError, show } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import { packAnswer, packFailure, unpackOperation } from '../../system/api/wire.js';
import { isListedIn, type Operation } from '../../system/operation.js';
import { BATCH_HEADER, type BatchFrame, FRAMES_TYPE, HEARTBEAT_MS, headOf, readBatch } from '../frames.js';
import { chargeResponse, EMPTY } from '../http/body.js';
import { tooLarge } from '../http/budget.js';
import { StatusError } from '../http/failures.js';
import { type HttpRoute, type RouteInput, route, type ServiceContext } from '../http/route.js';
import { OPERATION_POLICIES } from '../operation-policy.js';

/** An empty frame, which tells the client that the server is alive while its operations run. */
const HEARTBEAT_FRAME = headOf({ index: 0, bytes: EMPTY });

/**
 * Rejects arguments whose arrays refer to each other, by which a few bytes could encode an endless tree. A
 * real tree takes at least one byte for each item.
 */
function checkFiniteTree(args: readonly unknown[], bytes: number): void {
  const arrays = [args];
  for (let items = 0; arrays.length > 0; ) {
    const array = arrays.pop() as readonly unknown[];
    items += array.length;
    if (items > bytes) throw new ActorError('invalid_args', 'The arguments contain themselves');
    for (const item of array) if (Array.isArray(item)) arrays.push(item);
  }
}

/** Unpacks the operation in a frame. Throws if clients may not perform it, or if it is too large. */
function decodeAndCheck(bytes: Uint8Array, { settings }: ServiceContext): Operation {
  // `ticket` and `fromHandler` are dropped. They are for cluster nodes, and would let a client read others'
  // results and jump the queue.
  const { ticket, fromHandler, ...operation } = unpackOperation(bytes);
  const { method, args } = operation;
  const access = isListedIn(OPERATION_POLICIES, operation) ? OPERATION_POLICIES[method].access : 'internal';
  if (access === 'internal') throw new ActorError('invalid_args', `There is no operation ${show(method)}`);
  if (access !== 'upload' && bytes.length > settings.maxBodyBytes)
    throw tooLarge('The call', settings.maxBodyBytes);
  checkFiniteTree(args, bytes.length);
  return operation;
}

/**
 * The routes that this package's client uses: one performs a batch of operations, and one aborts a batch.
 * `frames.ts` describes the wire format.
 */
export function operationRoutes(context: ServiceContext): HttpRoute[] {
  const abortersByBatch = new Map<unknown, AbortController>();

  /**
   * Performs one frame's operation, and resolves to its packed outcome. The operation is already in its
   * mailbox when this function returns.
   */
  async function outcomeOf(
    { bytes }: BatchFrame,
    { reply }: RouteInput,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    try {
      const operation = decodeAndCheck(bytes, context);
      const answer = packAnswer(await context.limiter.perform({ ...operation, signal }));
      if (OPERATION_POLICIES[operation.method].access === 'download') chargeResponse(reply, answer, context);
      return answer;
    } catch (error) {
      return packFailure(error);
    }
  }

  /** Starts every operation of a request, and streams each outcome back as soon as it is known. */
  async function performBatch(input: RouteInput): Promise<void> {
    const { headers } = input.request;
    if (headers['content-type'] !== FRAMES_TYPE)
      throw new StatusError(
        415,
        'invalid_args',
        `This server reads ${FRAMES_TYPE}. Use the client of its release`,
      );
    const frames = readBatch(input.body);
    const id = headers[BATCH_HEADER];
    const aborter = id === undefined ? undefined : new AbortController();
    if (aborter) abortersByBatch.set(id, aborter);
    // The response is written by hand, past Fastify. `x-accel-buffering` asks a proxy not to buffer it.
    const { raw } = input.reply.hijack();
    raw.writeHead(200, { 'content-type': FRAMES_TYPE, 'x-accel-buffering': 'no' }).write(HEARTBEAT_FRAME);
    // No heartbeat is added while earlier bytes still wait to be sent.
    const heartbeat = setInterval(() => raw.writableLength > 0 || raw.write(HEARTBEAT_FRAME), HEARTBEAT_MS);
    await Promise.all(
      frames.map(async (frame) => {
        const bytes = await outcomeOf(frame, input, aborter?.signal);
        raw.write(headOf({ index: frame.index, bytes }));
        raw.write(bytes);
      }),
    );
    clearInterval(heartbeat);
    abortersByBatch.delete(id);
    raw.end();
  }

  return [
    route({
      method: 'POST',
      path: '/operations',
      summary: "The route of this package's own client. Other programs use the rest",
      body: { description: 'Operations', types: [FRAMES_TYPE], limit: context.settings.maxUploadBytes },
      responses: { 200: { description: 'Their outcomes', types: [FRAMES_TYPE] } },
      handle: performBatch,
    }),
    route({
      method: 'DELETE',
      path: '/operations/:id',
      summary: "Abort a call of this package's own client",
      responses: { 204: { description: 'It is aborted, unless it had ended' } },
      async handle({ params, reply }) {
        abortersByBatch.get(params.id)?.abort();
        reply.code(204);
      },
    }),
  ];
}
