import { parentPort, workerData } from 'node:worker_threads';
import { ActorError } from '../../protocol/errors.js';
import type { Outcome } from './rewriting.js';
import { type Job, runJob } from './rewriting-job.js';

const answer = (outcome: Outcome) => parentPort?.postMessage(outcome);

try {
  answer(runJob(workerData as Job));
} catch (error) {
  if (!(error instanceof ActorError)) throw error;
  answer({ code: error.code, message: error.message });
}
