import type { ActorError, ErrorCode } from '../../protocol/errors.js';
import { packContainer, unpackContainer } from './container.js';
import { Format, OUTSIDE_ID, packResponse, type ResponsePacket } from './packet.js';

/** The statuses that the host itself gives. */
export const Status = {
  Created: 65,
  Deleted: 66,
  Content: 69,
  BadRequest: 128,
  Forbidden: 131,
  NotFound: 132,
  TooLarge: 141,
  Internal: 160,
  Unavailable: 163,
  Timeout: 164,
} as const;

const BY_CODE: Partial<Record<ErrorCode, number>> = {
  not_found: Status.NotFound,
  invalid_args: Status.BadRequest,
  malloc_failed: Status.TooLarge,
  mailbox_full: Status.Unavailable,
  unavailable: Status.Unavailable,
  stopped: Status.Unavailable,
  timeout: Status.Timeout,
};

export const statusOf = ({ code }: ActorError): number => BY_CODE[code] ?? Status.Internal;

const USUAL_CODE: Readonly<Record<number, ErrorCode>> = {
  [Status.NotFound]: 'not_found',
  [Status.Unavailable]: 'unavailable',
  [Status.Timeout]: 'timeout',
};

/** The receiver of the host's own responses to callers outside. An app can only respond to a sender. */
export const FROM_HOST = 0;
const MESSAGE = 'error message';

/** The response to a request that no app has answered, in the form that WAMR's host gives its own errors. */
export function errorResponse(
  status: number,
  message: string,
  { mid, sender }: { mid: number; sender: number },
  code = USUAL_CODE[status],
): Uint8Array {
  const [receiver, tag] = sender === OUTSIDE_ID ? [FROM_HOST, code] : [sender, ''];
  const payload = packContainer({ [MESSAGE]: message.replaceAll('\0', '').slice(0, 2000) }, tag);
  return packResponse({ status, format: Format.Container, mid, receiver, payload });
}

/** For a caller outside: why the host has responded in place of an app, if it has. */
export function readErrorResponse({
  receiver,
  payload,
}: ResponsePacket): { code: ErrorCode; message: string } | undefined {
  if (receiver !== FROM_HOST) return undefined;
  const { tag, attributes } = unpackContainer(payload);
  return { code: tag as ErrorCode, message: String(attributes[MESSAGE]) };
}
