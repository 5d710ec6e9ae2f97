import { EventEmitter } from 'node:events';
import { warnOfOptions } from '../../io/surplus.js';
import type { Value } from '../../protocol/values.js';
import type { Actor, Exit, NotInferred } from '../types.js';
import { Child } from './child.js';
import type { Member } from './member.js';
import { checkChild, checkTree } from './specs.js';
import { Supervisor } from './supervisor.js';
import type { ActorSpec, ChildSpec, MemberSpec, SubtreeSpec, Tree, TreeOptions } from './types.js';

/** The `Tree` that `supervise` returns to users. */
class TreeHandle extends EventEmitter implements Tree {
  readonly #supervisor: Supervisor;

  constructor(supervisor: Supervisor) {
    super();
    this.#supervisor = supervisor;
  }

  get alive(): boolean {
    return this.#supervisor.status !== 'ended';
  }

  get closed(): Promise<Exit> {
    return this.#supervisor.closed;
  }

  child<Handle = Actor>(id: string): Handle {
    return this.#supervisor.find(id).handle as Handle;
  }

  add<State>(spec: ActorSpec<State>): Promise<Actor>;
  add<State>(spec: SubtreeSpec<State>): Promise<Tree>;
  add<State>(spec: ChildSpec<State>): Promise<Actor | Tree>;
  async add(spec: unknown): Promise<Actor | Tree> {
    const checked = checkChild(spec);
    return (await this.#supervisor.add(checked.id, () => prepare(checked))).handle;
  }

  remove(id: string): Promise<void> {
    return this.#supervisor.remove(id);
  }

  stop(...given: []): Promise<void> {
    warnOfOptions('The stop of a tree', given);
    return this.#supervisor.quit();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}

const prepare = (spec: ChildSpec): Promise<Member> =>
  'source' in spec ? Child.prepare(spec) : prepareTree(spec);

/** Compiles and links everything, so that a bad module is found before any child has run. */
async function prepareTree(spec: MemberSpec & TreeOptions): Promise<Supervisor> {
  const members = await Promise.all((spec.children ?? []).map(prepare));
  return new Supervisor(spec, members, (supervisor) => new TreeHandle(supervisor));
}

/** Starts the children in order, and restarts them when they fail. If one cannot start, none is left running. */
export async function supervise<State = unknown, V = Value>(
  options: TreeOptions<State, NotInferred<V>> = {},
): Promise<Tree> {
  const root = await prepareTree({ ...checkTree(options), id: 'root', restart: 'temporary' });
  await root.launch();
  return root.handle;
}
