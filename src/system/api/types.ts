import type { Imports } from '../../host/bind.js';
import type { CCalls } from '../../io/ccall/types.js';
import type { FunctionDescription } from '../../io/functions.js';
import type { Bytes } from '../../io/memory.js';
import type { Value } from '../../protocol/values.js';
import type { CompiledModule, ModuleEntry, Source } from '../../supervisor/module/compile.js';
import type {
  CallOptions,
  CallParameters,
  CallResult,
  Exports,
  FunctionAt,
  GuestAccess,
  IfTyped,
  ImportAnswer,
  ImportCall,
  Limits,
  ResultOf,
  StartOptions,
  TypedName,
} from '../../supervisor/types.js';
import type { ScheduledCall, ScheduleOptions } from '../messages/types.js';

import type { NatsOptions } from '../store/nats/setup/options.js';

/** What an import handler is told of a call from a named actor. */
export interface NamedImportCall<V = Value> extends ImportCall<V> {
  /** The name of the actor that calls. */
  readonly actorName: string;
  /**
   * Identifies this one effect, and stays the same if the call is made again. Pass it on as an idempotency
   * key.
   */
  readonly key: string;
  /** Schedules a call of any actor, and returns its id. It is committed with this turn, or dropped with it. */
  schedule(actorName: string, name: string, args?: readonly unknown[], when?: ScheduleOptions): string;
}

export type NamedImportHandler<State = unknown, Context = unknown, V = Value> = (
  state: State,
  call: NamedImportCall<V>,
  context: Context,
) => ImportAnswer<State, V> | PromiseLike<ImportAnswer<State, V>>;

/** The options of `open`. */
export interface SystemOptions<State = unknown, V = Value> {
  /** A folder, which is made if it is missing, or the nats:// URL of a cluster. */
  readonly store: string | URL;
  readonly nats?: NatsOptions & {
    /**
     * How long a node may be silent before it loses its actors. It applies only to a new namespace. Default:
     * 4 seconds.
     */
    readonly leaseMs?: number;
  };
  readonly onImport?: NamedImportHandler<State, unknown, V>;
  readonly imports?: Imports;
  /** The built-ins of actors that are spawned without their own. Default: none. */
  readonly builtins?: StartOptions['builtins'];
  /** The hosts to which guests may make HTTP requests. It is never stored, and no actor can widen it. Default: none. */
  readonly allowHttp?: readonly string[];
  /** The default limits of every actor that is spawned or imported, and the most that it may ask for. */
  readonly limits?: NamedLimits;
  /** Receives what guests write. Default: the process's own stream. */
  readonly stdout?: (bytes: Buffer, actorName: string) => unknown;
  readonly stderr?: (bytes: Buffer, actorName: string) => unknown;
  /** How many actors hold a thread at once. Default: 64. */
  readonly maxAwake?: number;
  /** How long an unused actor stays awake. Default: 30 seconds. */
  readonly idleMs?: number;
  /** How long a call waits for a thread before it fails with `unavailable`. Default: 30 seconds. */
  readonly waitMs?: number;
  /** How long a key is remembered. Default: 24 hours. */
  readonly keyMs?: number;
  /** A snapshot replaces the journal after this many calls. Default: 1,000. */
  readonly snapshotEvery?: number;
  /**
   * A snapshot also replaces the journal once the guest has run for this long since the last one. Default: 1
   * second.
   */
  readonly snapshotMs?: number;
  /** How many of each actor's last calls its history keeps at least. 0 turns history off. Default: 1,000. */
  readonly historyCalls?: number;
}

export interface NamedLimits extends Limits {
  /** How many timers an app may have. Default: 20. */
  readonly timers?: number;
}

/** The options of `spawn`. All of them are stored with the actor. */
export interface SpawnOptions<State = unknown>
  extends Pick<
    StartOptions<State>,
    'state' | 'builtins' | 'args' | 'env' | 'config' | 'strict' | 'snapshot' | 'allocator'
  > {
  readonly stdin?: string | Uint8Array;
  /** The kinds and actors that the guest may call, beside itself and its own kind. An archive leaves this out. */
  readonly allowCall?: readonly string[];
  readonly limits?: NamedLimits;
}

/** What `deploy` and `kinds` say of a kind. */
export interface KindInfo {
  readonly kind: string;
  /** Counts the deploys that changed the kind's module or options, from 1. */
  readonly version: number;
  /** The id of the kind's module. */
  readonly module: string;
}

/** The options of `upgrade`. `From` and `To` are the exports of the old guest and of the new one. */
export interface UpgradeOptions<From = Exports, To = Exports> {
  /** Moves the data from the old guest into the new one. It runs only on the node that has the actor. */
  readonly transfer?: ((from: GuestAccess<From>, to: GuestAccess<To>) => unknown) | undefined;
}

export interface NamedCallOptions extends Pick<CallOptions, 'context' | 'timeoutMs' | 'fuel'> {
  /** An idempotency key. A later call with the same key gets the first answer, and runs nothing. */
  readonly key?: string;
  /** Removes the call while it waits, and rolls it back if it runs. */
  readonly signal?: AbortSignal;
}

/** What `list` says of an actor. */
export interface ActorInfo {
  readonly name: string;
  /** The id of the actor's module. */
  readonly module: string;
  /** When the actor was spawned, in milliseconds since 1970. */
  readonly createdAt: number;
  readonly status: 'awake' | 'hibernating';
  /** The number of calls that are waiting or running. */
  readonly mailbox: number;
  /** Whether the actor is an app. */
  readonly app: boolean;
  /** The kind that the actor belongs to, if any. */
  readonly kind?: string;
  /** The size of the memory, if the actor is awake. During a call, this is the size that was last seen. */
  readonly memoryBytes?: number;
  /** The id of the node that the actor is awake on. */
  readonly node?: string;
}

/** One node of a system, and its load. */
export interface NodeInfo {
  readonly id: string;
  readonly awake: number;
  readonly maxAwake: number;
  readonly draining: boolean;
}

/** What `describe` says of an actor. */
export interface ActorDetails extends ActorInfo {
  readonly limits: NamedLimits;
  /** For an app: how many messages its full mailbox has refused since it came to its node. */
  readonly dropped?: number;
  /** For an actor of a kind: why it could not take the kind's latest code, and goes on with its old code. */
  readonly upgradeError?: string;
  readonly imports: readonly ModuleEntry[];
  readonly exports: readonly ModuleEntry[];
  /** For a typed guest: the functions that are known without running it. Call these, and not its `exports`. */
  readonly functions?: readonly FunctionDescription[];
}

/** A named actor's `call` with the types that `E` has for the function. */
type TypedNamedCall<E, State> = <Name extends TypedName<E>>(
  target: Name,
  ...rest: CallParameters<FunctionAt<E, Name>, NamedCallOptions>
) => Promise<CallResult<State, ResultOf<FunctionAt<E, Name>>>>;

/** A named actor's `call` for any function. */
interface UntypedNamedCall<State, V> {
  call(
    target: string | number | bigint,
    args?: readonly V[],
    options?: NamedCallOptions,
  ): Promise<CallResult<State, V>>;
}

/**
 * A handle to an actor by its name, on whichever node it is and whether or not it is awake. Once a call has
 * been answered, its effects are on disk.
 */
export interface NamedActor<E = Exports, State = unknown, V = Value>
  extends Omit<GuestAccess<E, State, V>, 'module' | 'state' | 'call' | 'ccall' | 'cwrap'>,
    CCalls<NamedCallOptions> {
  readonly name: string;
  /** A call that fails leaves no trace in memory or state. */
  call: IfTyped<E, TypedNamedCall<E, State>> & UntypedNamedCall<State, V>['call'];
  /** Schedules a call of this actor's function `name`. Resolves to its id, once it is on disk. */
  schedule(name: string, args?: readonly unknown[], when?: ScheduleOptions): Promise<string>;
  /** Lists the calls that this actor has scheduled and that have not taken effect, by due time. It wakes nothing. */
  scheduled(): Promise<ScheduledCall[]>;
  /** Removes a scheduled call, and resolves to whether there was one. */
  unschedule(id: string): Promise<boolean>;
  getState(): Promise<State>;
  snapshot(): Promise<Uint8Array>;
  restore(snapshot: Bytes): Promise<void>;
  /** Describes the actor, without waking it or waiting for its mailbox. */
  describe(): Promise<ActorDetails>;
  /** Lists the calls that have been committed, newest first. It does not wake the actor. */
  history(options?: HistoryOptions): Promise<HistoryEntry<V>[]>;
  /** Reads a script's fields as data, now or at a point in its history. The actor neither wakes nor changes. */
  fields(options?: PointOptions): Promise<Record<string, unknown>>;
  /** Puts guest and host state back as they were just after the entry `seq`. This is itself a new entry. */
  revert(seq: number): Promise<void>;
}

/** One committed call in an actor's history. */
export interface HistoryEntry<V = Value> {
  /** The entry's number. Numbers rise with each entry, and may leave gaps. */
  readonly seq: number;
  /** When the call ended, in milliseconds since 1970. */
  readonly time: number;
  /** The function that was called. */
  readonly name: string;
  readonly args: V[];
  readonly results: V[];
  /** Present if `name` is no function of the guest, but an operation such as `revert` or `write`. */
  readonly operation?: true;
}

export interface HistoryOptions {
  /** The most entries to give. Default: all that are kept. */
  readonly limit?: number | undefined;
  /** Only entries whose `seq` is below this. */
  readonly before?: number | undefined;
}

/** Names a point in an actor's history. */
export interface PointOptions {
  /** The point is just after the entry with this `seq`. Default: the present. */
  readonly at?: number | undefined;
}

export interface ListOptions {
  /** Begin after this name. */
  readonly after?: string;
  readonly limit?: number;
}

/** What `repair` did with the calls since the actor's last checkpoint. Each call is counted once. */
export interface RepairReport {
  /** Calls that ran again just as they were recorded. */
  readonly replayed: number;
  /** Calls that ran again, but gave other results or used their imports otherwise. */
  readonly differed: number;
  /** Calls that are lost, because their record is damaged or they now fail. */
  readonly dropped: number;
}

/** A set of named actors whose state is durable. */
export interface ActorSystem extends AsyncDisposable {
  /** Resolves when the actor is stored. A name that is taken is `already_exists`. */
  spawn<E = Exports, State = unknown, V = Value>(
    name: string,
    source: Source | CompiledModule,
    options?: SpawnOptions<State>,
  ): Promise<NamedActor<E, State, V>>;
  /**
   * Returns a handle, without looking the actor up. If there is no such actor, its calls fail with
   * `not_found`, unless the name is KIND:ID of a deployed kind. The first call then creates it.
   */
  actor<E = Exports, State = unknown, V = Value>(name: string): NamedActor<E, State, V>;
  /**
   * Gives a kind its code. An actor KIND:ID is created by its first call, and one that exists is upgraded before its
   * next. Without `options`, the kind keeps those of its last deploy.
   */
  deploy<State = unknown>(
    kind: string,
    source: Source | CompiledModule,
    options?: Omit<SpawnOptions<State>, 'snapshot'>,
  ): Promise<KindInfo>;
  /** Lists the deployed kinds in the order of their names. */
  kinds(): Promise<KindInfo[]>;
  /** Ends a kind. Its actors stay with the code that they have, and no new ones are created. */
  undeploy(kind: string): Promise<void>;
  /** Gives one actor new code, and moves its data over. If that fails, the actor stays as it was. */
  upgrade<From = Exports, To = Exports>(
    name: string,
    source: Source | CompiledModule,
    options?: UpgradeOptions<From, To>,
  ): Promise<void>;
  /** Lists actors in the order of their names' UTF-8 bytes. */
  list(options?: ListOptions): Promise<ActorInfo[]>;
  /** Deletes an actor with its data. Calls made earlier get a second to finish. */
  remove(name: string): Promise<void>;
  /**
   * Brings back an actor whose journal no longer replays, with all that can be kept. An undamaged actor stays
   * as it is.
   */
  repair(name: string): Promise<RepairReport>;
  /** Makes an archive, which holds the actor with its module, options and keys. */
  export(name: string): Promise<Uint8Array>;
  /** Makes a new actor from an archive. */
  import<E = Exports, State = unknown, V = Value>(
    name: string,
    archive: Bytes,
  ): Promise<NamedActor<E, State, V>>;
  /**
   * Makes the actor `to` as a copy of `from`, as that is now or was at a point in its history. The copy has no keys, no
   * scheduled calls and no kind.
   */
  fork<E = Exports, State = unknown, V = Value>(
    from: string,
    to: string,
    options?: PointOptions,
  ): Promise<NamedActor<E, State, V>>;
  /** The id of the node that owns an actor. */
  locate(name: string): Promise<string>;
  /** Moves an actor to another node. Its calls wait meanwhile, and none fails. */
  migrate(name: string, nodeId: string): Promise<void>;
  /**
   * Refuses new calls, and gives those under way ten seconds to finish. It is safe to call more than once.
   */
  close(): Promise<void>;
}
