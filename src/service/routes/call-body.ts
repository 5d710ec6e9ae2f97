import { C_PARAM_TYPES, C_RETURN_TYPES } from '../../io/functions.js';
import { zod } from '../../io/libraries.js';
import { parseJson } from '../../io/text.js';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { parseMessagePack } from '../values/arguments.js';

const z = zod();

/** The body of a call. Fields that are `unknown` are checked by the call itself. */
export interface CallBody {
  readonly args?: unknown[];
  readonly params?: unknown[];
  readonly returns?: unknown;
  readonly free?: boolean;
  readonly timeoutMs?: unknown;
  readonly fuel?: unknown;
}

/* These two schemas describe the call in the OpenAPI document. Checking with zod would cost more than the call. */

export const callBodySchema = z
  .object({
    args: z
      .array(z.unknown())
      .describe(
        'A typed guest gets these as they are, or read by the schemas in /actors/{name}/openapi.json. Any other takes numbers, and in JSON an i64 and "NaN", "Infinity" and ' +
          '"-Infinity" are strings. In a ccall, bytes are { "base64": "…" } or an array',
      ),
    params: z.array(z.enum(C_PARAM_TYPES)).describe('Makes the call a ccall, with arguments of these types'),
    returns: z.enum(C_RETURN_TYPES).nullable().describe('Makes the call a ccall, with a result of this type'),
    free: z.boolean().describe('Frees the text or bytes that a ccall returns'),
    timeoutMs: z.number(),
    fuel: z.int(),
  })
  .partial();

export const callResultsSchema = z.object({
  results: z
    .array(z.unknown())
    .describe(
      'In JSON, an i64, a bigint and "NaN", "Infinity" and "-Infinity" are strings, and bytes are { "base64": "…" }. ' +
        'A Map is an array of [key, value], a Set an array, a Date an ISO 8601 string, and undefined is null or left out',
    ),
});

const FIELDS = new Set(Object.keys(callBodySchema.shape));

const malformed = (fault: string): ActorError =>
  new ActorError('invalid_args', `The body must be an object such as { "args": [1, 2] }, but ${fault}`);

function parse(body: Buffer, packed: boolean): unknown {
  if (body.length === 0) return {};
  try {
    return packed ? parseMessagePack(body) : parseJson(body);
  } catch (cause) {
    const why = messageOf(cause).slice(0, 200);
    throw new ActorError('invalid_args', `The body is not ${packed ? 'MessagePack' : 'JSON'}: ${why}`);
  }
}

/** Parses and checks the body of a call, which is MessagePack if `packed` and otherwise JSON. */
export function readCallBody(body: Buffer, packed: boolean): CallBody {
  const given = parse(body, packed);
  if (typeof given !== 'object' || given === null || Object.getPrototypeOf(given) !== Object.prototype)
    throw malformed(`is ${show(given)}`);
  for (const field in given) if (!FIELDS.has(field)) throw malformed(`has the field ${show(field)}`);
  if ('args' in given && !Array.isArray(given.args)) throw malformed(`"args" is ${show(given.args)}`);
  if ('params' in given && !Array.isArray(given.params))
    throw malformed(`"params" is ${show(given.params)}, not an array of types`);
  if ('free' in given && typeof given.free !== 'boolean')
    throw malformed(`"free" is ${show(given.free)}, not a boolean`);
  return given;
}
