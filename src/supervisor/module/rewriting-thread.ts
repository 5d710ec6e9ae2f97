import { parentPort, workerData } from 'node:worker_threads';
import { ActorError } from '../../protocol/errors.js';
import type { Outcome } from './rewriting.js';
import { type RewriteTask, runRewriteTask } from './rewriting-task.js';

const answer = (outcome: Outcome) => parentPort?.postMessage(outcome);

try {
  answer(runRewriteTask(workerData as RewriteTask));
} catch (error) {
  if (!(error instanceof ActorError)) throw error;
  answer({ code: error.code, message: error.message });
}
