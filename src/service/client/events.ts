import { StringDecoder } from 'node:string_decoder';
import { toMessage, toValueEvent } from '../../apps/messaging/messages.js';
import type { AppEvent, Subscription } from '../../apps/types.js';
import { ActorError } from '../../protocol/errors.js';
import { EventQueue } from '../../system/messages/subscriptions.js';
import { HEARTBEAT_MS } from '../frames.js';
import { EVENTS_TYPE } from '../http/media.js';
import type { Transport } from './transport.js';

/** The longest server-sent event that is accepted. It is far larger than any real event. */
const MAX_BLOCK_LENGTH = 2 ** 21;
const BLOCK = /^(event: dropped\n)?data: (.*)$/s;

/** Returns a function that parses chunks of the server's event stream, and pushes the events to `queue`. */
function createEventParser(queue: EventQueue<AppEvent>, transport: Transport): (part: Buffer) => void {
  const decoder = new StringDecoder();
  let rest = '';
  let droppedThere = 0;
  return (part) => {
    const blocks = (rest + decoder.write(part)).split('\n\n');
    rest = blocks.pop() as string;
    if (rest.length > MAX_BLOCK_LENGTH) throw transport.unexpectedResponse();
    for (const block of blocks) {
      const [, isNotice, data] = BLOCK.exec(block) ?? [];
      if (data === undefined) continue;
      const { dropped, format, base64, ...origin } = JSON.parse(data);
      if (isNotice) {
        queue.dropped += dropped - droppedThere;
        droppedThere = dropped;
      } else if (origin.actor !== undefined)
        queue.push(toValueEvent(origin.actor, origin.topic, Buffer.from(base64, 'base64')));
      else queue.push({ ...origin, ...toMessage({ format, payload: Buffer.from(base64, 'base64') }) });
    }
  };
}

/**
 * Subscribes to a server's events, and resolves once the server has registered the subscription. The
 * subscription ends normally when `closing` fires, and with an error if the server is lost.
 */
export function subscribe(
  transport: Transport,
  topic: string | undefined,
  closing: AbortSignal,
): Promise<Subscription> {
  return new Promise((resolve, reject) => {
    closing.throwIfAborted();
    const abortController = new AbortController();
    const queue = new EventQueue<AppEvent>(() => {
      closing.removeEventListener('abort', onClosing);
      abortController.abort();
    });
    function onClosing(): void {
      reject(closing.reason);
      queue.end();
    }
    function fail(error: unknown): void {
      reject(error);
      queue.end(error);
    }
    closing.addEventListener('abort', onClosing);
    // The topic goes in the query string, because not every topic can be written as a path.
    const query = { raw: 'true', heartbeatMs: String(HEARTBEAT_MS), ...(topic !== undefined && { topic }) };
    transport
      .send({
        method: 'GET',
        path: `events?${new URLSearchParams(query)}`,
        signal: abortController.signal,
        onResponse({ headers }) {
          if (headers['content-type'] !== EVENTS_TYPE) throw transport.unexpectedResponse();
          resolve(queue);
        },
        onData: createEventParser(queue, transport),
      })
      .then(() => fail(new ActorError('unavailable', 'The server has shut down')), fail);
  });
}
