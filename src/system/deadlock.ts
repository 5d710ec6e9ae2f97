import { ActorError, show } from '../protocol/errors.js';
import type { Job, Jobs } from './jobs.js';
import type { Resident } from './resident.js';
import { timer } from './timer.js';
import type { Turn } from './turn.js';

/** Nothing shows whether a handler awaits a call or only sent it, so one that sent it gets time to return. */
const GRACE_MS = 1000;

/** The names from `name` to the actor of `turn`, if each one's running call waits for the next. */
function pathTo(
  residents: ReadonlyMap<string, Resident>,
  name: string,
  turn: Turn,
  seen = new Set<string>(),
): string[] | undefined {
  const running = residents.get(name)?.instance?.turn;
  if (!turn.open || seen.has(name)) return undefined;
  if (name === turn.operation.name) return [name];
  seen.add(name);
  for (const next of running?.waitsFor ?? []) {
    const path = pathTo(residents, next, turn, seen);
    if (path) return [name, ...path];
  }
  return undefined;
}

/** `job` comes from a handler of `caller`. Fails it if it would wait for ever. */
export function watchForDeadlock(residents: ReadonlyMap<string, Resident>, caller: Turn, job: Job): void {
  const { name } = job.operation;
  const { waitsFor } = caller;
  const refuse = () => {
    const path = pathTo(residents, name, caller);
    if (!path) return;
    const mend = path.length === 1 ? 'Use call.actor instead' : 'Let one of them return first';
    const circle = [caller.operation.name, ...path].map(show).join(' → ');
    residents
      .get(name)
      ?.jobs.refuse(job, new ActorError('would_deadlock', `Handlers wait in a circle: ${circle}. ${mend}`));
  };
  const suspicion = pathTo(residents, name, caller) && setTimeout(refuse, GRACE_MS);
  const ending =
    <T>(settle: (outcome: T) => void) =>
    (outcome: T) => {
      clearTimeout(suspicion);
      waitsFor.splice(waitsFor.indexOf(name), 1);
      settle(outcome);
    };
  job.resolve = ending(job.resolve);
  job.reject = ending(job.reject);
  waitsFor.push(name);
}

/** `job` comes from a handler on another node, where this one cannot see a circle. */
export function boundWait(jobs: Jobs, job: Job, waitMs: number): void {
  const why = `A handler's call to ${show(job.operation.name)} has waited for ${waitMs} ms. Handlers may be waiting in a circle`;
  const limit = timer(() => jobs.refuse(job, new ActorError('would_deadlock', why)), waitMs).unref();
  job.onLeaving(() => clearTimeout(limit));
}
