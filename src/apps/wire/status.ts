import type { ActorError, ErrorCode } from '../../protocol/errors.js';
import { packContainer, unpackContainer } from './container.js';
import { Format, OUTSIDE_ID, packResponse, type ResponsePacket } from './packet.js';

/** The CoAP status codes that the host itself responds with. */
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

/**
 * The receiver id that marks a response to an external caller as coming from the host. An app cannot forge
 * it, because an app can only respond to the sender of a request.
 */
export const FROM_HOST = 0;
const MESSAGE = 'error message';

/**
 * Packs the host's response to a request that no app has answered, in the format of WAMR's own error
 * responses.
 */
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

/** Returns the error in a response to an external caller, or `undefined` if the response came from an app. */
export function readErrorResponse({
  receiver,
  payload,
}: ResponsePacket): { code: ErrorCode; message: string } | undefined {
  if (receiver !== FROM_HOST) return undefined;
  const { tag, attributes } = unpackContainer(payload);
  return { code: tag as ErrorCode, message: String(attributes[MESSAGE]) };
}
