import { parentPort, workerData } from 'node:worker_threads';
import { ActorError } from '../protocol/errors.js';
import { rewrite } from '../wasm/rewrite.js';
import type { Job, Outcome } from './rewriting.js';

const { bytes, variant } = workerData as Job;
const answer = (outcome: Outcome, moved: ArrayBuffer[] = []) => parentPort?.postMessage(outcome, moved);

try {
  const rewritten = rewrite(bytes, variant);
  answer(rewritten, [rewritten.binary.buffer]);
} catch (error) {
  if (!(error instanceof ActorError)) throw error;
  answer({ code: error.code, message: error.message });
}
