import { Worker } from 'node:worker_threads';
import { ActorError, type ErrorCode, messageOf } from '../protocol/errors.js';
import type { Program } from '../protocol/messages.js';
import { type Rewritten, rewrite, type Variant } from '../wasm/rewrite.js';

/** Below this size, rewriting takes a few milliseconds, which is less than starting a thread. */
export const LARGE_BYTES = 256 * 1024;

export interface Job {
  readonly bytes: Uint8Array;
  readonly variant: Variant;
}

/** An `ActorError` loses its code between threads. */
export type Outcome = Rewritten | { readonly code: ErrorCode; readonly message: string };

/** One thread at a time, however many modules arrive at once. */
let lastJob: Promise<unknown> = Promise.resolve();

/** Rewrites and compiles a binary that the engine has validated. */
export async function buildProgram(label: string, bytes: Uint8Array, variant: Variant): Promise<Program> {
  const { binary, layout } =
    bytes.length < LARGE_BYTES ? rewrite(bytes, variant) : await queue({ bytes, variant });
  const module = await WebAssembly.compile(binary).catch((cause) => {
    const message = `${label} passes a limit of the engine once it is rewritten to run as an actor: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  });
  return { module, layout };
}

function queue(job: Job): Promise<Rewritten> {
  const rewritten = lastJob.then(() => rewriteInThread(job));
  lastJob = rewritten.then(
    () => {},
    () => {},
  );
  return rewritten;
}

async function rewriteInThread(job: Job): Promise<Rewritten> {
  const outcome = await new Promise<Outcome>((resolve, reject) => {
    new Worker(new URL('./rewriting-thread.js', import.meta.url), { workerData: job, execArgv: [], env: {} })
      .once('message', resolve)
      .once('error', reject)
      .once('exit', () => reject(new Error('it ended without an answer')));
  }).catch((cause) => {
    const message = `The thread that rewrites a large module failed: ${messageOf(cause)}`;
    throw new ActorError('limit_exceeded', message, { cause });
  });
  if ('code' in outcome) throw new ActorError(outcome.code, outcome.message);
  return outcome;
}
