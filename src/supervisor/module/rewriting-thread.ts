import { parentPort, workerData } from 'node:worker_threads';
import { ActorError } from '../../protocol/errors.js';
import type { Outcome } from './rewriting.js';
import { type RewriteTask, runRewriteTask } from './rewriting-task.js';

const answer = (outcome: Outcome) => parentPort?.postMessage(outcome);

// This is not awaited, because bundled code that the task loads imports this module and would wait for it for ever.
runRewriteTask(workerData as RewriteTask).then(answer, (error) => {
  if (!(error instanceof ActorError)) throw error;
  answer({ code: error.code, message: error.message });
});
