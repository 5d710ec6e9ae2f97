import type { IncomingHttpHeaders } from 'node:http';

export const JSON_TYPE = 'application/json; charset=utf-8';
export const MSGPACK_TYPE = 'application/msgpack';
export const BYTES_TYPE = 'application/octet-stream';
export const EVENTS_TYPE = 'text/event-stream';

const MSGPACK = /application\/(x-|vnd\.)?msgpack/i;

export const isMessagePack = (headers: IncomingHttpHeaders): boolean =>
  MSGPACK.test(headers['content-type'] ?? '');

/**
 * True if the response should be MessagePack. `Accept` decides, and otherwise the response uses the request's
 * format.
 */
export function wantsMessagePack(headers: IncomingHttpHeaders): boolean {
  const { accept = '' } = headers;
  return MSGPACK.test(accept) || (isMessagePack(headers) && !accept.includes('application/json'));
}
