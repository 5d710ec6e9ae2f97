import type { AddedModule, BuiltinName } from '../guests/registry.js';
import type { Imports } from '../host/bind.js';
import type { Preopen } from '../host/io/paths.js';
import type { Sink, Stdin } from '../host/io/stdio.js';
import type { CCalls } from '../io/ccall/types.js';
import type { Bytes, Memory } from '../io/memory.js';
import type { ActorError, ErrorCode } from '../protocol/errors.js';
import type { Signature } from '../protocol/layout.js';
import type { AllocatorNames } from '../protocol/setup.js';
import type { Value } from '../protocol/values.js';
import type { CompiledModule } from './module/compile.js';

/*
 * The type parameter `V` is the type of the values that cross calls and imports. Its default, `Value`, is what a core
 * module takes. For a guest that takes any JavaScript values, give `unknown` or a type of your own.
 */

/** The type of `actor.exports` when no better one is given. */
export type Exports<V = Value> = Record<string, (...args: V[]) => Promise<V | V[] | undefined>>;

type AnyFunction = (...args: never[]) => unknown;
type AnyClass<Instance = unknown> = abstract new (...args: never[]) => Instance;

/**
 * Marks a script's function whose one result may be a list of numbers. The same type in a core module stands for
 * several results. The property exists only for the compiler.
 */
type ListMark<Result> = [Extract<Result, readonly unknown[]>] extends [never]
  ? unknown
  : { readonly '~givesList'?: true };

/** The functions of `T`, each made async. Its other members are left out. */
type AsyncMethods<T> = {
  [Name in keyof T & string as T[Name] extends AnyFunction ? Name : never]: T[Name] extends (
    ...args: infer Args
  ) => infer Result
    ? ((...args: Args) => Promise<Awaited<Result>>) &
        ([Awaited<Result>] extends [Awaited<NumericResult>] ? ListMark<Awaited<Result>> : unknown)
    : never;
};

/** The type of `actor.exports` for a script. `Guest` is the type of its class, its object or its whole module. */
export type ExportsOf<Guest> =
  Guest extends AnyClass<infer Instance>
    ? AsyncMethods<Instance>
    : Guest extends { readonly default: infer Default extends object }
      ? Default extends AnyFunction
        ? AsyncMethods<Guest>
        : ExportsOf<Default>
      : AsyncMethods<Guest>;

/** The names in `E` of the functions that take or give more than numbers. `call` takes its types from those. */
export type TypedName<E> = string extends keyof E
  ? never
  :
      | {
          [Name in keyof E & string]: E[Name] extends (...args: infer Args) => infer Result
            ? [Args[number], Awaited<Result>] extends [Value | undefined, Awaited<NumericResult>]
              ? '~givesList' extends keyof E[Name]
                ? Name
                : never
              : Name
            : never;
        }[keyof E & string]
      | NestedName<E>;

/** The names of the async functions among the members of `T`. */
type AsyncName<T> = {
  [Name in keyof T & string]: T[Name] extends (...args: never[]) => Promise<unknown> ? Name : never;
}[keyof T & string];

/** The names, with a dot, of the async functions one level further down, such as `Counter.add`. */
type MemberName<T> = { [Name in keyof T & string]: `${Name}.${AsyncName<T[Name]>}` }[keyof T & string];

/** The names of a component's functions that lie in an interface or a resource, such as `api.Counter.add`. */
type NestedName<E> =
  MemberName<E> | { [Name in keyof E & string]: `${Name}.${MemberName<E[Name]>}` }[keyof E & string];

/** The function of `E` that `call` reaches by `Name`. */
export type FunctionAt<E, Name> = Name extends keyof E
  ? E[Name]
  : Name extends `${infer Head extends keyof E & string}.${infer Rest}`
    ? FunctionAt<E[Head], Rest>
    : never;

type NumericResult = Promise<Value | readonly Value[]> | Promise<void>;

/**
 * `Overload` if `E` has such a function, and otherwise nothing. So `call` has one signature for a guest of numbers, and
 * a function that is assigned to it needs no annotations.
 */
export type IfTyped<E, Overload> = [TypedName<E>] extends [never] ? unknown : Overload;

/** The parameters of `call` that follow the name of `Func`. The arguments may be left out if it needs none. */
export type CallParameters<Func, Options> = Func extends (...args: infer Args) => unknown
  ? [] extends Args
    ? [args?: Readonly<Args>, options?: Options]
    : [args: Readonly<Args>, options?: Options]
  : never;

export type ResultOf<Func> = Func extends (...args: never[]) => infer Result ? Awaited<Result> : never;

/**
 * `V`, but never inferred from an argument. Otherwise a handler that answers with numbers would narrow its actor's
 * values to `number`. This is `NoInfer`, for compilers that lack it.
 */
export type NotInferred<V> = [V][V extends unknown ? 0 : never];

/** One call of the guest to an import. */
export interface ImportCall<V = Value> {
  readonly module: string;
  readonly name: string;
  readonly args: V[];
  readonly signature: Signature;
  /** The suspended guest, reached without waiting for the mailbox. It expires when the handler ends. */
  readonly actor: GuestAccess<Exports<V>, unknown, V>;
}

export interface ImportAnswer<State, V = Value> {
  readonly results: readonly V[];
  /** The next state. Leave it out to keep the present one. */
  readonly state?: State;
}

export type ImportHandler<State = unknown, Context = unknown, V = Value> = (
  state: State,
  call: ImportCall<V>,
  context: Context,
) => ImportAnswer<State, V> | PromiseLike<ImportAnswer<State, V>>;

export interface CallOptions<State = unknown, Context = unknown, V = Value> {
  /** A state for this call alone. `actor.state` stays as it is. */
  readonly state?: State;
  /** Answers this call's imports in place of the actor's handler. */
  readonly onImport?: ImportHandler<State, Context, V>;
  /** Handed to the handler as it is. */
  readonly context?: Context;
  /** Removes the call while it waits. Once it runs, aborting ends the actor. */
  readonly signal?: AbortSignal;
  /** Counts from when the call starts running, handlers included. Running out ends the actor. */
  readonly timeoutMs?: number;
  /** This call's budget, in place of `limits.fuel`, which must be set. */
  readonly fuel?: number;
}

export interface CallResult<State = unknown, V = Value> {
  results: V[];
  state: State;
  /** Present when the actor has `limits.fuel`. */
  fuelUsed?: number;
}

export interface Limits {
  /** The default for every call, and for the start function. */
  readonly timeoutMs?: number;
  /** Each call's budget, at about one unit an instruction. Running out is a trap. */
  readonly fuel?: number;
  /** The most that all memories together may grow to. Past it, `memory.grow` gives -1. */
  readonly memoryBytes?: number;
  /** The size of the heap that the libc built-in runs. When full, malloc gives 0. Default: it grows. */
  readonly heapBytes?: number;
  /** How many calls may wait behind the running one. Default: 100,000. */
  readonly mailbox?: number;
}

export interface StartOptions<State = unknown, V = Value> {
  readonly state?: State;
  readonly onImport?: ImportHandler<State, unknown, V>;
  /** Host modules by name. They come before built-ins and `onImport`. */
  readonly imports?: Imports;
  /** `'auto'` chooses from the module's imports. Default: none. */
  readonly builtins?: 'auto' | readonly (BuiltinName | AddedModule)[];
  /** The program's arguments, its name first. */
  readonly args?: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  /** The configuration that an Extism plug-in reads. */
  readonly config?: Readonly<Record<string, string>>;
  /** The host folder behind each guest path. The guest reaches no other file. */
  readonly preopens?: Readonly<Record<string, Preopen>>;
  /** The hosts to which the guest may make HTTP requests: `HOST:PORT`, or `HOST` for HTTPS on 443. Default: none. */
  readonly allowHttp?: readonly string[];
  /** The names of the guest's exports that allocate and free, where they are not found by themselves. */
  readonly allocator?: AllocatorNames;
  /** Text, bytes, or a stream such as `process.stdin`. Default: empty. */
  readonly stdin?: Stdin;
  /** Given what the guest writes. The guest waits for a promise that it returns. Default: the process's. */
  readonly stdout?: Sink;
  readonly stderr?: Sink;
  /** Fail with `link_failed` where an import would fall to `stub`. */
  readonly strict?: boolean;
  /** A snapshot to start from. Its state replaces `state`, and the start function does not run. */
  readonly snapshot?: Bytes;
  readonly limits?: Limits;
}

/** `call` with the types that `E` has for the function. */
type TypedCall<E, State, V> = <Name extends TypedName<E>, S = State, Context = unknown>(
  target: Name,
  ...rest: CallParameters<FunctionAt<E, Name>, CallOptions<S, Context, V>>
) => Promise<CallResult<S, ResultOf<FunctionAt<E, Name>>>>;

/** `call` for any function. It is declared as a method, since the compiler compares those less strictly. */
interface UntypedCall<State, V> {
  call<S = State, Context = unknown>(
    target: string | number | bigint,
    args?: readonly V[],
    options?: CallOptions<S, Context, V>,
  ): Promise<CallResult<S, V>>;
}

/**
 * The methods that reach a guest. They run one at a time in the order of the calls, and each reads its
 * arguments at once.
 */
export interface GuestAccess<E = Exports, State = unknown, V = Value>
  extends CCalls<CallOptions<State, unknown, V>> {
  readonly module: CompiledModule;
  readonly state: State;
  readonly memory: Memory;
  /** Each export as a function that gives its bare result: an array for several, `undefined` for none. */
  readonly exports: E;
  /** Calls an export by its name, or a function by its table index. */
  call: IfTyped<E, TypedCall<E, State, V>> & UntypedCall<State, V>['call'];
  getGlobal(name: string): Promise<Value>;
  setGlobal(name: string, value: Value): Promise<void>;
  /** The image: a copy of the whole linear memory. */
  serialize(): Promise<Uint8Array>;
  /** Grows memory to fit the image, writes it, and zeroes what lies past it. */
  deserialize(image: Bytes): Promise<void>;
  /** Runs a MessagePack command, and gives the packed `{ results }` or `{ error }`. */
  send(command: Bytes): Promise<Uint8Array>;
}

/** Why an actor ended: `'stopped'`, or the code of `error`. */
export interface Exit {
  readonly reason: ErrorCode;
  readonly error?: ActorError;
}

/** One instance, with its own thread and mailbox. */
export interface Actor<E = Exports, State = unknown, V = Value>
  extends GuestAccess<E, State, V>,
    AsyncDisposable {
  readonly alive: boolean;
  /** Never rejects. */
  readonly closed: Promise<Exit>;
  /** Runs `_start` or `main`, and gives the exit code. A program that calls `exit` ends its actor. */
  run(): Promise<number>;
  /** The whole actor: memories, globals, tables, dropped segments and `state`. */
  snapshot(): Promise<Uint8Array>;
  /**
   * Replaces the actor's contents with a snapshot of the same module. If that fails, the actor is unchanged.
   */
  restore(snapshot: Bytes): Promise<void>;
  /** Ends even a spinning guest. Waiting calls reject with `stopped`, or finish first with `drain`. */
  stop(options?: { readonly drain?: boolean }): Promise<void>;
}
