import { AsyncLocalStorage } from 'node:async_hooks';

const enclosing = new AsyncLocalStorage<readonly Task[]>();
const NONE: readonly Task[] = [];

/**
 * What keeps a pooled actor busy: a call, or its initialisation. Import handlers run in the async context of their
 * task, which is how a pool recognises the calls that its own handlers make.
 */
export class Task {
  ended = false;
  /** How many calls from this task's handlers are waiting in the queue of the task's own pool. */
  queuedCalls = 0;

  /** The unfinished tasks, of any pool, whose handlers have led to the code that is running. */
  static current(): readonly Task[] {
    return enclosing.getStore()?.filter((task) => !task.ended) ?? NONE;
  }

  /** Runs `work` as part of this task. */
  run<T>(work: () => T): T {
    return enclosing.run([...Task.current(), this], work);
  }
}
