import { randomUUID } from 'node:crypto';
import { ActorError } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/timers.js';
import { asActorError } from '../../supervisor/pending-command.js';
import { onAbort } from '../../supervisor/signals.js';
import { unpackOutcome } from '../../system/api/wire.js';
import { BATCH_HEADER, FRAMES_TYPE, FrameReader, headOf } from '../frames.js';
import type { Transport } from './transport.js';

/** How long an aborted call waits for the server to say whether the abort came in time. */
const CONFIRM_MS = 1000;

/** An operation that the client has accepted and not yet settled. */
export interface ClientOperation {
  /** The packed operation. It is undefined while a spawn's module is still compiling. */
  bytes: Uint8Array | undefined;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: ActorError) => void;
  /** Removes the abort listener. It is called when the operation leaves its queue. */
  unlisten?: () => void;
}

/** A callback for the progress of an upload or a download. */
export type Progress = (bytes: number, total: number) => void;

function settle({ resolve, reject }: ClientOperation, outcome: Uint8Array): void {
  try {
    resolve(unpackOutcome(outcome));
  } catch (error) {
    reject(asActorError(error));
  }
}

/**
 * Forwards an abort to the server, whose response then says whether the call was rolled back. Returns a
 * function that stops listening.
 */
function relayAbort(
  transport: Transport,
  pending: ClientOperation,
  id: string,
  accepted: Promise<void>,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  const unlisten = onAbort(pending.signal as AbortSignal, () => {
    accepted.then(() => transport.send({ method: 'DELETE', path: `operations/${id}` })).catch(() => {});
    const message = 'The call was aborted, but the server has not confirmed it, so it may yet take effect';
    const cause = pending.signal?.reason;
    timer = setTimeout(() => pending.reject(new ActorError('aborted', message, { cause })), CONFIRM_MS);
  });
  return () => {
    unlisten();
    clearTimeout(timer);
  };
}

/**
 * Sends a batch of operations in one request, and settles each as its outcome arrives. If the request fails,
 * the caller must reject the operations that remain. `onAccepted` is called once the server has queued them
 * all. An operation with an abort signal must be alone in its batch.
 */
export async function sendBatch(
  transport: Transport,
  batch: readonly ClientOperation[],
  onAccepted: () => void,
  onProgress: Progress | undefined,
): Promise<void> {
  const [first] = batch as [ClientOperation];
  const id = first.signal && randomUUID();
  let accept = () => {};
  const accepted = new Promise<void>((resolve) => {
    accept = resolve;
  });
  const unlisten = id && relayAbort(transport, first, id, accepted);
  const frames = batch.map(({ bytes }, index) => ({ index, bytes: bytes as Uint8Array }));
  const reader = new FrameReader();
  const open = new Map(batch.entries());
  try {
    await transport.send({
      method: 'POST',
      path: 'operations',
      headers: { 'content-type': FRAMES_TYPE, ...(id && { [BATCH_HEADER]: id }) },
      body: Buffer.concat(frames.flatMap((frame) => [headOf(frame), frame.bytes])),
      onSent: onProgress,
      onResponse({ headers }) {
        if (headers['content-type'] !== FRAMES_TYPE) throw transport.unexpectedResponse();
        accept();
        onAccepted();
      },
      onData(part) {
        for (const { index, bytes } of reader.read(part)) {
          const pending = open.get(index);
          if (bytes.length === 0 || !pending) continue;
          open.delete(index);
          settle(pending, bytes);
        }
        if (reader.bufferedBytes > 0) onProgress?.(reader.bufferedBytes, reader.neededBytes);
      },
    });
    if (open.size > 0) throw transport.unexpectedResponse();
  } finally {
    unlisten?.();
  }
}
