import type { ActorError, ErrorCode } from '../../protocol/errors.js';
import { packContainer } from './container.js';
import { Format, packResponse } from './packet.js';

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

/** The response to a request that no app has answered, in the form that WAMR's host gives its own errors. */
export function refusal(
  status: number,
  message: string,
  { mid, sender }: { mid: number; sender: number },
): Uint8Array {
  const payload = packContainer({ 'error message': message.replaceAll('\0', '').slice(0, 2000) });
  return packResponse({ status, format: Format.Container, mid, receiver: sender, payload });
}
