import type { AppEvent, AppMessage, Payload } from '../apps/types.js';
import type { Attribute, Attributes } from '../apps/wire/container.js';
import { asBuffer } from '../io/memory.js';
import { parseJson } from '../io/text.js';
import { ActorError, messageOf } from '../protocol/errors.js';
import { toJson } from '../protocol/json.js';
import { memberToJson } from './values/results.js';

/* Converts between JSON and the payloads of app messages. */

function valueToJson(value: Attribute): string {
  if (typeof value === 'number' || typeof value === 'bigint') return toJson([value]).slice(1, -1);
  return value instanceof Uint8Array ? `[${value.join()}]` : JSON.stringify(value);
}

/**
 * Serializes attributes as JSON. 64-bit integers and non-finite floats become strings, and bytes become an
 * array.
 */
export function attributesToJson(attributes: Attributes): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) => `${JSON.stringify(key)}:${valueToJson(value)}`,
  );
  return `{${pairs.join()}}`;
}

/**
 * Parses JSON as a payload. An object becomes attributes, and any other JSON value is passed on as its bytes.
 */
export function payloadOfJson(bytes: Buffer): Payload {
  try {
    const value: unknown = parseJson(bytes);
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Payload) : bytes;
  } catch (cause) {
    throw new ActorError('invalid_args', `The payload is not JSON: ${messageOf(cause).slice(0, 200)}`);
  }
}

/**
 * Returns a message's JSON fields, without braces. The content is `payload` if the message has attributes and
 * `raw` is false, and otherwise `base64`.
 */
export function messageFields({ format, payload, bytes }: AppMessage, raw = false): string {
  const content =
    payload && !raw
      ? `"payload":${attributesToJson(payload)}`
      : `"base64":"${asBuffer(bytes).toString('base64')}"`;
  return `"format":${format},${content}`;
}

export function eventToJson(event: AppEvent, raw = false): string {
  const { topic, app, appId, actor, value } = event;
  const content = actor !== undefined && !raw ? memberToJson('value', value) : messageFields(event, raw);
  return `${JSON.stringify({ topic, app, appId, actor }).slice(0, -1)},${content}}`;
}
