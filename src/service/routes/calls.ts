import { isUtf8 } from 'node:buffer';
import { argumentForms, formOfCType } from '../../io/functions.js';
import { zod } from '../../io/libraries.js';
import { asBuffer } from '../../io/memory.js';
import { setImmediate } from '../../protocol/timers.js';
import { checkCallOptions } from '../../system/api/named-actor.js';
import { checkName } from '../../system/api/names.js';
import type { NamedCallOptions } from '../../system/api/types.js';
import type { ArgsOf, OperationTarget } from '../../system/operation.js';
import { BYTES_TYPE, isMessagePack, JSON_TYPE, MSGPACK_TYPE, wantsMessagePack } from '../http/media.js';
import { type HttpRoute, route, type ServiceContext } from '../http/route.js';
import { readArgument } from '../values/arguments.js';
import { resultsToJson, resultsToMessagePack } from '../values/results.js';
import { type CallBody, callBodySchema, callResultsSchema, readCallBody } from './call-body.js';

const z = zod();

const types = ['application/json', MSGPACK_TYPE];

/** The actor, the function and the options of one call. */
interface CallTarget {
  readonly name: string;
  readonly func: string;
  readonly options: NamedCallOptions;
}

interface Outcome {
  readonly results: readonly unknown[];
  readonly fuelUsed?: number;
}

/**
 * Decodes an idempotency key as UTF-8 where possible. Node reads headers as Latin-1, but a key must equal the
 * same key given through the API.
 */
function keyOf(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  const bytes = Buffer.from(header, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : header;
}

let reading: Promise<void> | undefined;

/**
 * Resolves once all requests that have already arrived are read. Calls submitted together then share one
 * wake-up of the worker thread.
 */
function othersRead(): Promise<void> {
  reading ??= new Promise((resolve) =>
    setImmediate(() => {
      reading = undefined;
      resolve();
    }),
  );
  return reading;
}

async function call(
  executor: OperationTarget,
  { name, func, options }: CallTarget,
  given: readonly unknown[],
): Promise<Outcome> {
  // A number means the same to every guest. For anything else, the guest's functions say how it is read.
  let args = given;
  if (given.some((arg) => typeof arg !== 'number')) {
    const functions = await executor.perform({ name, method: 'functions', args: [] });
    const formOf = argumentForms(functions, func);
    args = given.map((arg, i) => readArgument(arg, formOf(i)));
  }
  await othersRead();
  return executor.perform({ name, method: 'call', args: [func, args] as ArgsOf<'call'>, ...options });
}

async function ccall(
  executor: OperationTarget,
  { name, func, options }: CallTarget,
  { args = [], params = [], returns = null, free }: CallBody,
): Promise<Outcome> {
  const values = args.map((arg, i) => readArgument(arg, formOfCType(params[i])));
  // This is the list that `NamedActor.ccall` makes, so that a key means the same call there and here.
  const spec = [func, returns, params, values, ...(free ? [true] : [])] as unknown as ArgsOf<'ccall'>;
  await othersRead();
  const result = await executor.perform({ name, method: 'ccall', args: spec, ...options });
  return { results: returns === null ? [] : [result] };
}

const isCcall = ({ params, returns, free }: CallBody): boolean =>
  params !== undefined || returns !== undefined || free === true;

export const callRoutes = ({ limiter, settings }: ServiceContext): HttpRoute[] => [
  route({
    method: 'POST',
    path: '/actors/:name/call/:function',
    summary: 'Call a function of an actor',
    negotiates: true,
    query: z.object({
      raw: z
        .enum(['true', 'false'])
        .optional()
        .describe(
          'The body is the one argument, as bytes. A result that is bytes or text is the body of the answer',
        ),
    }),
    headers: { 'Idempotency-Key': 'The same key again gives the first answer, and runs nothing' },
    body: {
      description: 'The arguments, their types for a ccall, and limits for this call',
      types,
      schema: callBodySchema,
      rawType: BYTES_TYPE,
      limit: settings.maxBodyBytes,
      optional: true,
    },
    responses: {
      200: {
        description: 'The results. The call is on disk',
        types,
        schema: callResultsSchema,
        rawType: BYTES_TYPE,
      },
    },
    async handle({ params, query, body, request, reply }) {
      const { headers } = request.raw;
      const raw = query.raw === 'true';
      const given: CallBody = raw
        ? { args: [new Uint8Array(body)] }
        : readCallBody(body, isMessagePack(headers));
      const options = checkCallOptions({
        key: keyOf(headers['idempotency-key'] as string | undefined),
        timeoutMs: readArgument(given.timeoutMs, 'number'),
        fuel: readArgument(given.fuel, 'number'),
      } as NamedCallOptions);
      const target = { name: checkName(params.name), func: params.function as string, options };
      const { results, fuelUsed } = await (isCcall(given)
        ? ccall(limiter, target, given)
        : call(limiter, target, given.args ?? []));
      if (fuelUsed !== undefined) reply.header('fuel-used', fuelUsed);
      const [result] = results;
      if (raw && (result instanceof Uint8Array || typeof result === 'string')) {
        reply.type(BYTES_TYPE).header('x-content-type-options', 'nosniff');
        return typeof result === 'string' ? Buffer.from(result) : asBuffer(result);
      }
      const packed = wantsMessagePack(headers);
      const answer = packed ? resultsToMessagePack(results) : resultsToJson(results);
      reply.type(packed ? MSGPACK_TYPE : JSON_TYPE);
      return answer;
    },
  }),
];
