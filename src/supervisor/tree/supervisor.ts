import type { EventEmitter } from 'node:events';
import { noop } from '../../io/prepared-command.js';
import { ActorError, show } from '../../protocol/errors.js';
import { asActorError } from '../pending-command.js';
import type { Exit } from '../types.js';
import { emitSafely, warn } from './events.js';
import { Member } from './member.js';
import { Policy, wantsRestart } from './policy.js';
import { alreadyExists } from './specs.js';
import type { MemberSpec, Tree, TreeOptions } from './types.js';

const isDown = (member: Member): boolean => member.status === 'down';

/**
 * Keeps the members of a tree up. All consequences of an exit are decided synchronously, so no call reaches
 * an instance that is about to be stopped. Only starting takes time, and one loop starts the members that are
 * down, in order.
 */
export class Supervisor extends Member {
  readonly handle: Tree & EventEmitter;
  readonly #policy: Policy;
  readonly #members = new Map<string, Member>();
  /** The ids of the members that `add` is still preparing or starting. */
  readonly #reserved = new Set<string>();
  #joining: Member | undefined;
  #additions: Promise<unknown> = Promise.resolve();
  /** The restarts that are under way. Each is reported once its whole group is up. */
  #restarts: { id: string; exit: Exit; group: Member[] }[] = [];
  /** Aborted whenever this tree is itself halted. */
  #signal = AbortSignal.abort();
  #startingUnder: AbortSignal | undefined;
  #ready = noop;

  constructor(
    spec: MemberSpec & TreeOptions,
    members: readonly Member[],
    makeHandle: (supervisor: Supervisor) => Tree & EventEmitter,
  ) {
    super(spec);
    this.#policy = new Policy(spec);
    this.handle = makeHandle(this);
    for (const member of members) this.#register(member);
  }

  find(id: string): Member {
    const member = this.#members.get(id);
    if (member) return member;
    throw new ActorError('not_found', `The tree has no child ${show(id)}. Check the id, or add it first`);
  }

  async add(id: string, prepare: () => Promise<Member>): Promise<Member> {
    this.#checkAlive();
    if (this.#members.has(id) || this.#reserved.has(id)) throw alreadyExists(id);
    this.#reserved.add(id);
    const earlier = this.#additions;
    const joined = Promise.all([prepare(), earlier]).then(([member]) => this.#join(member));
    this.#additions = Promise.allSettled([earlier, joined]).then(noop);
    return joined.finally(() => this.#reserved.delete(id));
  }

  async remove(id: string): Promise<void> {
    const member = this.find(id);
    this.#members.delete(id);
    await member.end({ reason: 'stopped' });
  }

  protected async bringUp(signal: AbortSignal, ready: () => void): Promise<void> {
    this.#signal = signal;
    this.#ready = ready;
    this.#policy.reset();
    await this.#startDownMembers(true);
  }

  protected bringDown(): Promise<unknown> {
    const members = this.#all().reverse();
    this.#restarts = [];
    for (const member of members) member.halt();
    return Promise.all(members.map((member) => member.settled));
  }

  protected async close({ error }: Exit): Promise<void> {
    const exit: Exit = error
      ? { reason: 'stopped', error: new ActorError('stopped', error.message, { cause: error }) }
      : { reason: 'stopped' };
    await this.#joining?.end(exit);
    for (const member of this.#all().reverse()) await member.end(exit);
  }

  #all(): Member[] {
    return [...this.#members.values()];
  }

  #checkAlive(): void {
    if (this.status === 'ended')
      throw new ActorError('stopped', 'The tree has ended, and takes no more children');
  }

  async #join(member: Member): Promise<Member> {
    this.#checkAlive();
    this.#joining = member;
    try {
      await member.launch(() => this.#register(member));
    } finally {
      this.#joining = undefined;
    }
    return member;
  }

  #register(member: Member): void {
    const { id } = member;
    this.#members.set(id, member);
    member.onExit = (exit) => this.#onExit(member, exit);
    let warned = false;
    member.onCheckpointFailed = (error) => {
      if (emitSafely(this.handle, 'checkpointFailed', { id, error }) || warned) return;
      warned = true;
      warn('CHECKPOINT', `A checkpoint of the child ${show(id)} failed: ${error.message}`);
    };
  }

  #retire(member: Member, exit: Exit): void {
    if (member.restart === 'temporary') this.#members.delete(member.id);
    void member.end(exit);
  }

  #onExit(member: Member, exit: Exit): void {
    const { id } = member;
    emitSafely(this.handle, 'exit', { id, ...exit });
    if (!wantsRestart(member.restart, exit)) {
      this.#retire(member, exit);
      return;
    }
    if (this.#signal.aborted) return;
    const error = this.#policy.count(id, exit);
    if (error) {
      this.exit({ reason: error.code, error });
      return;
    }
    const group = this.#policy.groupOf(member, this.#all());
    for (const each of [...group].reverse()) each.halt();
    this.#restarts.push({ id, exit, group });
    void this.#startDownMembers(false);
  }

  /**
   * Starts every member that is down, in order. This rejects only while the tree itself is starting, when one
   * member's failure fails the whole tree.
   */
  async #startDownMembers(starting: boolean): Promise<void> {
    const signal = this.#signal;
    if (this.#startingUnder === signal) return;
    this.#startingUnder = signal;
    try {
      while (!signal.aborted) {
        const down = this.#all().filter(isDown);
        const [next] = down;
        if (!next) return this.#report();
        const spent = down.filter((member) => member.restart === 'temporary' && member.hasRun);
        for (const member of spent.reverse()) this.#retire(member, { reason: 'stopped' });
        // The old threads must exit first, so that a restart needs no additional thread.
        await Promise.all(down.map((member) => member.settled));
        if (!signal.aborted && this.#all().find(isDown) === next)
          await this.#startOne(next, signal, starting);
      }
    } finally {
      if (this.#startingUnder === signal) this.#startingUnder = undefined;
    }
  }

  async #startOne(member: Member, signal: AbortSignal, starting: boolean): Promise<void> {
    try {
      await member.start(() => this.#report());
    } catch (thrown) {
      const error = asActorError(thrown);
      if (signal.aborted || member.status === 'ended') return;
      if (starting && this.status !== 'up') throw error;
      this.#policy.failedStarts++;
      member.halt();
      this.#onExit(member, { reason: error.code, error });
    }
  }

  /** Emits `restart` for the restarts that are complete, and marks the tree as up if all its members are. */
  #report(): void {
    this.#restarts = this.#restarts.filter(({ id, exit, group }) => {
      if (group.some(isDown)) return true;
      const restarted = group.filter(({ status }) => status === 'up').map((member) => member.id);
      if (restarted.length > 0) emitSafely(this.handle, 'restart', { id, ...exit, restarted });
      return false;
    });
    if (this.#all().some(isDown)) return;
    this.#policy.failedStarts = 0;
    if (this.status === 'down' && !this.#signal.aborted) this.#ready();
  }
}
