import type { ActorError } from '../../protocol/errors.js';
import type { Value } from '../../protocol/values.js';
import type { CompiledModule, Source } from '../module/compile.js';
import type { Actor, Exit, Exports, NotInferred, StartOptions } from '../types.js';

export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';
export type Restart = 'permanent' | 'transient' | 'temporary';

export interface TreeOptions<State = unknown, V = Value> {
  /** Who restarts with a child: nobody (the default), all others, or those that started after it. */
  readonly strategy?: Strategy;
  /** More restarts than this within `periodMs` end the tree. Default: 3. */
  readonly maxRestarts?: number;
  /** Default: 5,000. */
  readonly periodMs?: number;
  /** The children start in this order, and stop in reverse. */
  readonly children?: readonly ChildSpec<State, V>[];
}

export interface MemberSpec {
  readonly id: string;
  /** Restart always (the default), only after a failure, or never. */
  readonly restart?: Restart;
}

export interface ActorSpec<State = unknown, V = Value> extends MemberSpec, StartOptions<State, V> {
  readonly source: Source | CompiledModule;
  /** Count a trap, `out_of_fuel` too, as a failure of the child and not only of the call. */
  readonly restartOnTrap?: boolean;
  /** Take a snapshot after every so many successful calls, and restart from the last one. */
  readonly checkpointEvery?: number;
}

export interface SubtreeSpec<State = unknown, V = Value> extends MemberSpec, TreeOptions<State, V> {
  readonly children: readonly ChildSpec<State, V>[];
}

/** An actor, or with `children` a nested tree. */
export type ChildSpec<State = unknown, V = Value> = ActorSpec<State, V> | SubtreeSpec<State, V>;

export interface TreeEvents {
  /** The child `id` failed, was stopped by its own `stop`, or could not start again. */
  exit: Exit & { readonly id: string };
  /** The children in `restarted` are up again, after that exit of the child `id`. */
  restart: Exit & { readonly id: string; readonly restarted: string[] };
  /** The child lives on, and keeps its earlier checkpoint. */
  checkpointFailed: { readonly id: string; readonly error: ActorError };
}

/** Children that are restarted when they fail. */
export interface Tree extends AsyncDisposable {
  readonly alive: boolean;
  /** Never rejects. The reason is `stopped`, or `limit_exceeded` after too many restarts. */
  readonly closed: Promise<Exit>;
  /** A handle that stays valid across restarts: `child<Tree>(id)` for a nested tree. Throws `not_found`. */
  child<Handle extends Pick<Actor, 'alive' | 'closed'> = Actor>(id: string): Handle;
  /** Starts one more child, last in order. */
  add<State = unknown, V = Value>(
    spec: ActorSpec<State, NotInferred<V>>,
  ): Promise<Actor<Exports<V>, unknown, V>>;
  add<State = unknown, V = Value>(spec: SubtreeSpec<State, NotInferred<V>>): Promise<Tree>;
  add<State = unknown, V = Value>(
    spec: ChildSpec<State, NotInferred<V>>,
  ): Promise<Actor<Exports<V>, unknown, V> | Tree>;
  /** Stops a child for good, and frees its id. */
  remove(id: string): Promise<void>;
  on<Name extends keyof TreeEvents>(name: Name, listener: (event: TreeEvents[Name]) => unknown): this;
  once<Name extends keyof TreeEvents>(name: Name, listener: (event: TreeEvents[Name]) => unknown): this;
  off<Name extends keyof TreeEvents>(name: Name, listener: (event: TreeEvents[Name]) => unknown): this;
  /** Stops all children. For a nested tree this is a normal exit, after which a `permanent` one restarts. */
  stop(): Promise<void>;
}
