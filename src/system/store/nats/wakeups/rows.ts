import type { Wakeup } from '../../store.js';
import { EMPTY_MESSAGE, type Stream } from '../stream.js';
import { subjectOf, toWakeup } from './subjects.js';

/* Writes and reads the rows of the index of wake-ups, which are in the stream `state`. */

export async function putWakeup(stream: Stream, wakeup: Wakeup): Promise<void> {
  await stream.swap(subjectOf(wakeup), 0, EMPTY_MESSAGE);
}

export async function deleteWakeup(stream: Stream, wakeup: Wakeup): Promise<void> {
  const message = await stream.last(subjectOf(wakeup));
  if (message) await stream.delete(message.seq);
}

export const hasWakeups = async (stream: Stream): Promise<boolean> =>
  (await stream.next('wakeup.>', 0)) !== undefined;

export const readWakeups = async (stream: Stream, filter: string): Promise<Wakeup[]> =>
  (await stream.subjects(filter)).map(toWakeup).sort((a, b) => a.time - b.time);
