import type { AppEvent, AppMessage, Payload } from '../apps/types.js';
import type { Attribute, Attributes } from '../apps/wire/container.js';
import { asBuffer } from '../io/memory.js';
import { parseJson } from '../io/text.js';
import { ActorError, messageOf } from '../protocol/errors.js';
import { toJson } from '../protocol/json.js';

/* Between JSON and what apps send and get. */

function valueToJson(value: Attribute): string {
  if (typeof value === 'number' || typeof value === 'bigint') return toJson([value]).slice(1, -1);
  return value instanceof Uint8Array ? `[${value.join()}]` : JSON.stringify(value);
}

/** 64-bit integers and non-finite floats are strings, and bytes an array. */
export function attributesToJson(attributes: Attributes): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) => `${JSON.stringify(key)}:${valueToJson(value)}`,
  );
  return `{${pairs.join()}}`;
}

/** The attributes of a JSON object. Other JSON stays the bytes that it is. */
export function payloadOfJson(bytes: Buffer): Payload {
  try {
    const value: unknown = parseJson(bytes);
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Payload) : bytes;
  } catch (cause) {
    throw new ActorError('invalid_args', `The payload is not JSON: ${messageOf(cause).slice(0, 200)}`);
  }
}

/** The fields of a message in JSON: its attributes if it has any, and else, or if `raw`, its bytes. */
export function messageFields({ format, payload, bytes }: AppMessage, raw = false): string {
  const content =
    payload && !raw
      ? `"payload":${attributesToJson(payload)}`
      : `"base64":"${asBuffer(bytes).toString('base64')}"`;
  return `"format":${format},${content}`;
}

export function eventToJson(event: AppEvent, raw = false): string {
  const { topic, app, appId } = event;
  return `${JSON.stringify({ topic, app, appId }).slice(0, -1)},${messageFields(event, raw)}}`;
}
