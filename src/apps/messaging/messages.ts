import { isAnyArrayBuffer } from 'node:util/types';
import { lazy, zod } from '../../io/libraries.js';
import { viewOf } from '../../io/memory.js';
import { ActorError, show } from '../../protocol/errors.js';
import { checkOptions } from '../../supervisor/options.js';
import { unpackValue } from '../../system/journal/values.js';
import type { EventOrigin, Subscriptions } from '../../system/messages/subscriptions.js';
import { LIMITS } from '../limits.js';
import type { AppEvent, AppMessage, AppResponse, Payload, PublishOptions, RequestOptions } from '../types.js';
import { packContainer, unpackContainer } from '../wire/container.js';
import {
  Action,
  Format,
  OUTSIDE_ID,
  type RequestPacket,
  unpackRequest,
  unpackResponse,
} from '../wire/packet.js';
import { readErrorResponse } from '../wire/status.js';

/* Converts between the requests, events and responses of the public API and WAMR's packets. */

const publishSchema = lazy(() => zod().strictObject({ format: zod().int().min(0).max(0xffff).optional() }));
const requestSchema = lazy(() => {
  const z = zod();
  return publishSchema().extend({
    action: z.enum(['GET', 'POST', 'PUT', 'DELETE']).default('GET'),
    payload: z.unknown().optional(),
    timeoutMs: z
      .number()
      .positive()
      .max(2 ** 31 - 1)
      .default(5000),
  });
});

export function checkUrl(url: unknown, what: string): string {
  if (typeof url === 'string' && !/[\0\p{Surrogate}]/u.test(url) && Buffer.byteLength(url) <= LIMITS.urlBytes)
    return url;
  throw new ActorError(
    'invalid_args',
    `${what} must be text of at most ${LIMITS.urlBytes} bytes without a NUL, but is ${show(url)}`,
  );
}

function toPacket(
  action: number,
  url: string,
  given: Payload | undefined,
  format: number | undefined,
): RequestPacket {
  const raw = ArrayBuffer.isView(given) || isAnyArrayBuffer(given);
  const payload =
    given === undefined ? new Uint8Array() : raw ? viewOf(given, 'payload') : packContainer(given);
  if (payload.length > LIMITS.payloadBytes)
    throw new ActorError(
      'limit_exceeded',
      `The payload has ${payload.length} bytes, and the most is ${LIMITS.payloadBytes}`,
    );
  const own = raw ? Format.Bytes : Format.Container;
  return {
    action,
    url,
    payload: raw ? new Uint8Array(payload) : payload,
    format: format ?? (given === undefined ? Format.None : own),
    mid: 0,
    sender: OUTSIDE_ID,
  };
}

export function toRequest(
  url: string,
  options: RequestOptions = {},
): { packet: RequestPacket; timeoutMs: number } {
  const { action, payload, format, timeoutMs } = checkOptions<Required<RequestOptions>>(
    requestSchema,
    options,
    'request options',
  );
  return { packet: toPacket(Action[action], checkUrl(url, 'A URL'), payload, format), timeoutMs };
}

export function toEvent(
  topic: string,
  payload: Payload | undefined,
  options: PublishOptions = {},
): RequestPacket {
  const { format } = checkOptions<PublishOptions>(publishSchema, options, 'publish options');
  return toPacket(Action.EVENT, checkUrl(topic, 'A topic'), payload, format);
}

/*
 * An operation may come from another process, so the functions below check its packet against the same limits
 * again.
 */

export const actionName = (action: number): RequestOptions['action'] =>
  (['GET', 'POST', 'PUT', 'DELETE'] as const).find((name) => Action[name] === action);

const unpack = (bytes: unknown): RequestPacket => unpackRequest(viewOf(bytes as Uint8Array, 'packet'));

export function readRequest(bytes: unknown, timeoutMs: unknown): ReturnType<typeof toRequest> {
  const { url, action, format, payload } = unpack(bytes);
  return toRequest(url, {
    action: actionName(action) ?? action,
    format,
    payload,
    timeoutMs,
  } as RequestOptions);
}

export function readEvent(bytes: unknown): RequestPacket {
  const { url, format, payload } = unpack(bytes);
  return toEvent(url, payload, { format });
}

export function toResponse(bytes: Uint8Array): AppResponse {
  const packet = unpackResponse(bytes);
  const error = readErrorResponse(packet);
  return { status: packet.status, ...toMessage(packet), ...(error && { error }) };
}

/**
 * Decodes a packet's payload for users. Payloads pass between apps unchecked, so a container may be
 * malformed. In that case only its bytes are returned.
 */
export function toMessage({ format, payload }: { format: number; payload: Uint8Array }): AppMessage {
  const bytes = new Uint8Array(payload);
  try {
    return format === Format.Container
      ? { format, bytes, payload: unpackContainer(bytes).attributes }
      : { format, bytes };
  } catch {
    return { format, bytes };
  }
}

/** Gives an app's event, or one from outside, to this node's subscribers. */
export function emitPacket(
  subscriptions: Subscriptions<AppEvent>,
  packet: RequestPacket,
  origin: EventOrigin | undefined,
): void {
  const from = origin && { app: origin[0], appId: packet.sender };
  subscriptions.emit(packet.url, () => ({ topic: packet.url, ...toMessage(packet), ...from }), origin);
}

/** The event for a value that the guest of `actor` has published. `bytes` are the packed value. */
export const toValueEvent = (actor: string, topic: string, bytes: Uint8Array): AppEvent => ({
  topic,
  actor,
  value: unpackValue(bytes),
  format: Format.Bytes,
  bytes: new Uint8Array(bytes),
});
