import { performance } from 'node:perf_hooks';
import { asActorError, withState } from '../../supervisor/pending-command.js';
import type { CallResult } from '../../supervisor/types.js';
import { REPEAT_MS } from '../journal/answers.js';
import { type Entry, remembered } from '../journal/records.js';
import { packValue, unpackValue } from '../journal/values.js';
import type { Operation } from '../operation.js';
import type { OperationQueue, PendingOperation } from '../scheduler/operation-queue.js';
import { Fenced } from '../store/store.js';
import type { AwakeActor } from './awake-actor.js';
import { type Method, SINGLE_COMMAND } from './methods.js';
import { Turn } from './turn.js';

/*
 * Jobs become turns, and turns entries. Waking a thread costs more than a quick call, so a run of those is sent
 * at once. All but the first stay in the mailbox meanwhile: if one fails, what the others did is rolled back
 * with it, no handler has heard of them, and they run again on the next instance.
 */

const LONGEST_RUN = 128;
/** Slower calls gain nothing, and a run of them would keep the thread from actors that wait for one. */
const QUICK_MS = 0.5;
/** A run ends once its calls have recorded this much. Otherwise each of them could record up to a call's limit. */
const MAX_RUN_BYTES = 64 * 2 ** 20;

const receiptOf = ({ key, ticket }: Operation): string | undefined =>
  key === undefined ? ticket && `${ticket.sender}\n${ticket.serial}` : key;

function nextRun(instance: AwakeActor, first: PendingOperation): PendingOperation[] {
  const run = [first];
  if (!first.next || !instance.quick || !SINGLE_COMMAND.has(first.operation.method)) return run;
  const receipts = new Set([receiptOf(first.operation)]);
  for (let job: PendingOperation | undefined = first.next; job && run.length < LONGEST_RUN; job = job.next) {
    const { operation } = job;
    const receipt = receiptOf(operation);
    // A signal or a deadlock could take a job out of the mailbox after the guest has got it.
    if (!SINGLE_COMMAND.has(operation.method) || operation.signal || job.urgent) break;
    if (receipt !== undefined && receipts.has(receipt)) break;
    receipts.add(receipt);
    run.push(job);
  }
  return run;
}

async function findFirstAnswer(turn: Turn): Promise<void> {
  const { key } = turn.operation;
  try {
    if (key !== undefined) turn.repeats = await turn.instance.answers.byKey(key, turn.fingerprint);
  } catch (error) {
    turn.fail(error);
  }
}

function begin(turn: Turn): Promise<void> | undefined {
  const { instance, operation } = turn;
  if (turn.error || turn.repeats) return undefined;
  const method = instance.site.methods.get(operation.method) as Method;
  return turn.job.inScope(() =>
    turn.run(() => {
      turn.repeats = operation.ticket && instance.answers.byTicket(operation.ticket);
      return turn.repeats ?? method(turn, ...(operation.args as never[]));
    }),
  );
}

/** The turn's entry, if it changed anything. */
function entryOf(turn: Turn): Entry | undefined {
  const { instance, recorder, operation } = turn;
  const state = turn.packState();
  const changed = state !== undefined && instance.noteState(state);
  if (operation.method === 'call') (turn.answer as CallResult).state = instance.copyOfState();
  if (recorder.empty && !changed) return undefined;
  const { key, ticket } = operation;
  const entry: Entry = [
    recorder.log.finish(instance.takeLinkage()),
    recorder.runMs,
    changed ? state : null,
    null,
    null,
  ];
  if (key !== undefined)
    entry[3] = [
      key,
      Date.now() + instance.site.settings.keyMs,
      remembered.seal([turn.fingerprint, packValue(turn.answer), instance.journal.entries + 1]),
    ];
  // A key does a ticket's work, unless it may expire before the repeat comes.
  if (ticket && (key === undefined || instance.site.settings.keyMs < REPEAT_MS))
    entry[4] = [ticket.sender, ticket.serial, ticket.floor, Date.now(), packValue(turn.answer)];
  instance.answers.add(entry);
  instance.backlog.add(entry);
  return entry;
}

/** Hands the turn to the journal, which settles its job. Says whether the instance still matches the journal. */
function conclude(turn: Turn, retry: (job: PendingOperation) => void): boolean {
  const { instance, recorder, job } = turn;
  let entry: Entry | undefined;
  try {
    if (recorder.unrepeatable) throw recorder.invalidated;
    if (turn.repeats) turn.answer = unpackValue(turn.repeats);
    else if (!turn.error && recorder.whole) entry = entryOf(turn);
  } catch (thrown) {
    turn.error = asActorError(thrown);
  }
  // A raw command packs its failure as its answer, and so spoils without an error.
  const undone = turn.error ? !recorder.empty || turn.stateTouched : !recorder.whole;
  if (undone) {
    instance.invalidate();
    turn.undoGlobalWrites();
  }
  // As it comes from the guest, an error holds the actor's own state, with all that is being rolled back.
  if (turn.error?.state !== undefined) turn.error = withState(turn.error, instance.copyOfState());
  if (turn.ended) instance.ahead--;
  if (!entry && instance.site.store.shared) instance.backlog.addProof();
  const state = entry?.[2];
  const onlyRead = !entry && !undone && !job.retried && instance.journal.hasUnflushedEntries;
  instance.journal.add(entry, (failure) => {
    const error = failure ?? turn.error;
    turn.settle(!error && !undone);
    // A read that saw a write which is now rolled back can still be answered, even by a full store.
    if (failure && onlyRead && !(failure instanceof Fenced)) return retry(job);
    if (state && !error) instance.report(state);
    if (error) job.reject(error);
    else job.resolve(turn.answer);
  });
  return !undone;
}

/** Runs the first job, and perhaps some behind it. Never rejects. Each is settled when its entry is on disk. */
export async function runJobs(
  instance: AwakeActor,
  jobs: OperationQueue,
  retry: (job: PendingOperation) => void,
): Promise<void> {
  const began = performance.now();
  const turns = nextRun(instance, jobs.first as PendingOperation).map((job) => new Turn(instance, job));
  const [first] = turns as [Turn];
  const batch = { bytesLeft: MAX_RUN_BYTES };
  for (let i = 0; i < turns.length - 1; i++) (turns[i] as Turn).batch = batch;
  jobs.take(first.job);
  instance.turn = first;
  if (turns.some(({ operation }) => operation.key !== undefined))
    await Promise.all(turns.map(findFirstAnswer));
  const running = instance.lifecycle.gather(() => turns.map(begin));
  let done = 0;
  for (const turn of turns) {
    if (turn !== first && !jobs.take(turn.job)) break;
    instance.turn = turn;
    if (turn.open) await running[done];
    done++;
    if (!conclude(turn, retry) || turn.endsBatch) break;
  }
  if (done < turns.length) instance.invalidate();
  instance.turn = undefined;
  instance.quick = performance.now() - began < QUICK_MS * Math.max(done, 8);
}
