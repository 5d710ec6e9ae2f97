import { ActorError, show } from '../../protocol/errors.js';
import type { ScheduledCall } from '../../system/messages/types.js';
import { memberToJson } from './results.js';

/** A JSON array of scheduled calls. Their arguments have the forms that results have. */
export const scheduledToJson = (calls: readonly ScheduledCall[]): string =>
  `[${calls.map(({ args, ...rest }) => `${JSON.stringify(rest).slice(0, -1)},${memberToJson('args', args)}}`).join()}]`;

export const noSuchCall = (name: string, id: unknown): ActorError =>
  new ActorError('not_found', `The actor ${show(name)} has no scheduled call ${show(id)}`);
