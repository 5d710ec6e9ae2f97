import type { ExportIndex } from '../../../io/calls.js';
import type { CCallSpec } from '../../../io/ccall/command.js';
import type { FunctionDescription } from '../../../io/functions.js';
import type { PreparedCommand } from '../../../io/prepared-command.js';
import type { Import, Layout, Signature } from '../../../protocol/layout.js';
import type { LinkPlan } from '../../../protocol/linked.js';
import type { ParamKind, ReturnKind } from '../../../protocol/setup.js';

/** The values of an answer as the worker gets them, or else a clause that says what is wrong with the answer. */
export type EncodedAnswer = readonly unknown[] | string;

/** What a system function, such as `schedule`, gives a guest. */
export type SystemAnswer =
  { readonly value: unknown } | { readonly error: { readonly code: string; readonly message: string } };

/**
 * How the values of one import cross to its handler and back. What the worker sends and what it is answered must be
 * plain values (numbers, bigints, strings and bytes), because a journal stores them.
 */
export interface ImportCodec {
  readonly entry: Import;
  readonly signature: Signature;
  /** True if the import fails with `import_failed` when nothing answers it, and is not given zeros. */
  readonly needsAnswer?: boolean;
  /** True if the import only informs the host, so that nothing need answer it. */
  readonly optional?: boolean;
  /**
   * Present if the system of a durable actor answers the import, and no handler does. `decodeArguments` then gives the
   * arguments that a script would pass, and `encodeReturned` takes a `SystemAnswer`.
   */
  readonly systemFunction?: string | undefined;
  /** A second key under which the option `imports` may give the import's module, such as one without a version. */
  readonly otherModule?: string | undefined;
  /** Turns what the worker sent into the arguments that a handler sees. */
  decodeArguments(values: unknown[]): unknown[];
  /** Encodes the `results` that `onImport` gave. */
  encodeResults(results: unknown): EncodedAnswer;
  /** Encodes what a function of `imports` returned. `returns` is how that function was declared. */
  encodeReturned(value: unknown, returns: ReturnKind | undefined): EncodedAnswer;
  /**
   * Says in a clause why a host function's declaration does not fit this import, or gives `undefined` if it fits.
   * Without this method, text and bytes must fit as pointers into the guest's memory.
   */
  explainDeclaration?(
    params: readonly ParamKind[] | undefined,
    returns: ReturnKind | undefined,
  ): string | undefined;
}

/** Sends a command to one guest, and gives its result. */
export type RunCommand = <T>(prepared: PreparedCommand<T>) => Promise<T>;

/** A guest's fields, or a clause that says why they cannot be copied. */
export interface SavedFields {
  readonly fields?: unknown;
  readonly obstacle?: string;
}

/** How an upgrade takes the data out of a guest, and puts it into another. */
export interface UpgradeSupport {
  /** What the functions are called by which a guest saves and loads its own state. */
  readonly hookNames: { readonly save: string; readonly load: string };
  /** The name by which to call one of those two, or `undefined` if the guest lacks it. */
  findHook(name: string, run: RunCommand): Promise<string | undefined>;
  /** Gives the values within a hook's results. It throws if the results stand for a failure. */
  unwrapResults?(name: string, results: readonly unknown[]): readonly unknown[];
  /** Present if the data can move without hooks. `load` gives a clause that says why, if it cannot. */
  readonly fields?: {
    save(run: RunCommand): Promise<SavedFields>;
    /** Like `save`, for a user to look at. It simplifies or leaves out what `save` would refuse. */
    read(run: RunCommand): Promise<SavedFields>;
    load(run: RunCommand, saved: SavedFields): Promise<string | undefined>;
  };
}

/**
 * The calling convention of one module, on the parent: which functions an actor has, and how values cross a call and
 * an import. All actors of the module share it, so it keeps no state of theirs.
 *
 * The methods that make commands throw an `ActorError` for a wrong call. A command holds copies of its arguments, as
 * plain values. Journals store those, so their encoding is a stored format.
 */
export interface CallingConvention {
  /** The module's functions and globals by name. */
  readonly index: ExportIndex;
  /** Whether `exports` take and give any JavaScript values, and not only numbers. */
  readonly takesValues: boolean;
  /**
   * The functions of a typed guest, as far as they are known without running it. HTTP, the CLI and the console read
   * arguments by these descriptions. It is absent if `call` takes only numbers. Over HTTP, a call whose arguments are
   * all numbers is first tried as it is, so a number for a bigint must be `invalid_args` before the guest runs.
   */
  readonly functions?: readonly FunctionDescription[];
  /** If `exports` is nested, the properties that lead to each function. Joined by dots, they are its name. */
  readonly exportPaths?: readonly (readonly string[])[];
  /** The command for `actor.call`. `finish` is to be given the list of results. */
  call<T>(target: unknown, args: unknown, finish: PreparedCommand<T>['finish']): PreparedCommand<T>;
  /** The command for `actor.exports[name](...args)`, which gives the bare result. */
  callExport(name: string, args: readonly unknown[]): PreparedCommand<unknown>;
  /** The command for `actor.ccall`. */
  ccall(call: CCallSpec): PreparedCommand<unknown>;
  /** The functions that the host can answer. The worker raises each with the `index` of its entry. */
  readonly imports: readonly ImportCodec[];
  /** The codec of an import that the guest names only when it calls it, by raising `NAMED_IMPORT`. */
  namedImport?(module: string, name: string): ImportCodec;
  /** True if the guest looks up a function when it is called, so that it may have some that `index` does not list. */
  readonly resolvesNames?: boolean;
  /** True if the guest cannot go on after a failed import or a limit has cut a call short. That then counts as a trap. */
  readonly endsOnUnwind?: boolean;
  /** Rewrites the message of a `guest_error`, such as to make its stack point at the user's source. */
  explainGuestError?(message: string): string;
  /** The TypeScript that follows a function's name in the interface that `wasm-actors types` prints. */
  typeOf(name: string): string;
  /** All that `wasm-actors types` prints, for a guest whose `exports` are more than a flat list of functions. */
  typeScript?(): string;
  /** What the guest imports and exports, in its own interface language. `wasm-actors inspect` prints it. */
  interfaceText?(): string;
  /** Without it, an upgrade looks for the exports `save_state` and `load_state`. */
  readonly upgrade?: UpgradeSupport;
  /** Reaches the worker's part of the kind as `Setup.kindData`, by structured clone. */
  readonly kindData?: unknown;
}

/** A module that a kind owns. */
export interface OwnedModule {
  readonly layout: Layout;
  /** The original binary, which the engine has validated. */
  readonly bytes: Uint8Array;
  /** For a binary that holds several core modules, what the kind's `planLinking` gave as `plan`. */
  readonly plan?: unknown;
  /** Whether the actor has the kind among its `builtins`. If not, the worker's part of the kind is not there. */
  readonly hasBuiltin: boolean;
  /** Those of the kind's `optionalBuiltins` that the actor has. */
  readonly optionalBuiltins: readonly string[];
}

/** The export `compileSource` of the `parent/index.ts` of a kind that has `sourceCode`. It gives a binary. */
export type SourceCompiler = (input: { path: string } | { text: string }) => Promise<Uint8Array<ArrayBuffer>>;

/** A binary that holds several core modules, as its kind has read it. */
export interface PlannedBinary {
  readonly linking: LinkPlan;
  /** The kind's own description of the binary, which comes back to it as `OwnedModule.plan`. */
  readonly plan: unknown;
}

/** The export `planLinking` of the `parent/linking.ts` of a kind that has `holdsModules`. `label` names the binary. */
export type LinkingPlanner = (bytes: Uint8Array, label: string) => PlannedBinary;

/** The default export of a kind's `parent/index.ts`. Most start from `numericConvention`, and replace some members. */
export type ConventionFactory = (module: OwnedModule) => CallingConvention;
