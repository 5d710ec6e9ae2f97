import { isUtf8 } from 'node:buffer';
import { zod } from '../../io/libraries.js';
import { unpack } from '../../io/msgpack.js';
import { packResults } from '../../io/raw.js';
import { parseJson } from '../../io/text.js';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { fromText, toJson } from '../../protocol/json.js';
import { setImmediate } from '../../protocol/timers.js';
import type { Value } from '../../protocol/values.js';
import { checkCallOptions } from '../../system/api/named-actor.js';
import { checkName } from '../../system/api/names.js';
import type { NamedCallOptions } from '../../system/api/types.js';
import type { Operation } from '../../system/operation.js';
import { isMessagePack, JSON_TYPE, MSGPACK_TYPE, wantsMessagePack } from '../http/media.js';
import { type HttpRoute, route, type ServiceContext } from '../http/route.js';

const z = zod();

const NOT_FINITE = /^[+-]?(nan|inf)/i;
/** The longest string that is parsed as a number. No i64 needs more, and parsing a long bigint is slow. */
const MAX_DIGITS = 80;
const EXPECTED = 'The body must be an object such as { "args": [1, 2] }';

const types = ['application/json', MSGPACK_TYPE];
const values = z
  .array(z.union([z.number(), z.string()]))
  .describe('In JSON, an i64 and "NaN", "Infinity" and "-Infinity" are strings');

/**
 * Converts an argument from the request body to a call argument. A string that is not a number is passed on,
 * so that the call rejects it with the function's signature.
 */
function toArgument(given: unknown): unknown {
  if (typeof given === 'string' && given.length <= MAX_DIGITS)
    return fromText(NOT_FINITE.test(given) ? 'f64' : 'i64', given) ?? given;
  // Some encoders of MessagePack write every integer in 64 bits.
  if (typeof given === 'bigint' && Number.isSafeInteger(Number(given))) return Number(given);
  if (typeof given !== 'object' || given === null) return given;
  throw new ActorError('invalid_args', `An argument must be a number or a string, but is ${show(given)}`);
}

function parse(body: Buffer, packed: boolean): unknown {
  if (body.length === 0) return {};
  try {
    return packed ? unpack(body) : parseJson(body);
  } catch (cause) {
    const why = messageOf(cause).slice(0, 200);
    throw new ActorError('invalid_args', `The body is not ${packed ? 'MessagePack' : 'JSON'}: ${why}`);
  }
}

/** Validates the body of a call. It does not use zod, which would cost more than the call itself. */
function readCall(given: unknown): { args?: unknown[] } & Pick<NamedCallOptions, 'timeoutMs' | 'fuel'> {
  if (typeof given !== 'object' || given === null || Object.getPrototypeOf(given) !== Object.prototype)
    throw new ActorError('invalid_args', `${EXPECTED}, but is ${show(given)}`);
  for (const field in given) {
    if (field !== 'args' && field !== 'timeoutMs' && field !== 'fuel')
      throw new ActorError('invalid_args', `${EXPECTED}, but has the field ${show(field)}`);
  }
  if ('args' in given && !Array.isArray(given.args))
    throw new ActorError('invalid_args', `${EXPECTED}, but "args" is ${show(given.args)}`);
  return given;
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

export const callRoutes = ({ limiter, settings }: ServiceContext): HttpRoute[] => [
  route({
    method: 'POST',
    path: '/actors/:name/call/:function',
    summary: 'Call an exported function',
    negotiates: true,
    headers: { 'Idempotency-Key': 'The same key again gives the first answer, and runs nothing' },
    body: {
      description: 'The arguments, and limits for this call',
      types,
      schema: z.object({ args: values, timeoutMs: z.number(), fuel: z.int() }).partial(),
      limit: settings.maxBodyBytes,
      optional: true,
    },
    responses: {
      200: { description: 'The results. The call is on disk', types, schema: z.object({ results: values }) },
    },
    async handle({ params, body, request: { raw }, reply }) {
      const { headers } = raw;
      const { args = [], timeoutMs, fuel } = readCall(parse(body, isMessagePack(headers)));
      const key = keyOf(headers['idempotency-key'] as string | undefined);
      const callSettings = checkCallOptions({
        key,
        timeoutMs: toArgument(timeoutMs),
        fuel: toArgument(fuel),
      } as NamedCallOptions);
      const operation: Operation<'call'> = {
        name: checkName(params.name),
        method: 'call',
        args: [params.function as string, args.map(toArgument) as Value[]],
        ...callSettings,
      };
      await othersRead();
      const { results, fuelUsed } = await limiter.perform(operation);
      if (fuelUsed !== undefined) reply.header('fuel-used', fuelUsed);
      const packed = wantsMessagePack(headers);
      reply.type(packed ? MSGPACK_TYPE : JSON_TYPE);
      return packed ? packResults(results) : `{"results":${toJson(results)}}`;
    },
  }),
];
