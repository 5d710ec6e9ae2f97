import type { Import, Layout } from '../protocol/layout.js';
import type { StackHints } from '../wasm/parse/stack-pointer.js';

/*
 * The contract of a kind of guest. A kind is a folder `src/guests/NAME` with up to three parts:
 *
 * - `kind.ts` exports a `GuestKind`, which `registry.ts` lists. Every thread loads it, so it is small, and it
 *   imports neither of the other parts.
 * - `worker/index.ts` has a `BuiltinFactory` as its default export (see `common/worker/instance.ts`). It answers
 *   imports in the actor's thread, and keeps the kind's state in snapshots. It is loaded into the threads of actors
 *   that have the kind among their `builtins`.
 * - `parent/index.ts` has a `ConventionFactory` as its default export (see `common/parent/convention.ts`). It says
 *   how JavaScript values become commands and answers. Only a kind with `owns` has this part, which is loaded for
 *   the modules that the kind owns.
 *
 * The last two parts never import each other. What both need, such as the encoding of values, lies beside `kind.ts`.
 */

/** A compiler that can be recognised in the modules that it builds. */
export interface Toolchain {
  /** The name in the JSON output of `wasm-actors inspect`. */
  readonly id: string;
  /** The name in messages. */
  readonly title: string;
  /** One sentence, without its full stop, on how to make a module export its allocator. */
  readonly allocatorAdvice?: string;
  readonly stack?: StackHints;
}

/** The exports through which the host takes temporary room on a guest's stack. Each lists its possible names. */
export interface StackExports {
  readonly save: readonly string[];
  readonly restore: readonly string[];
  readonly allocate: readonly string[];
  /** Gives the address at which the stack is full. */
  readonly end: readonly string[];
}

/** How the modules of one kind are recognised, and what the rest of the library must know about them. */
export interface GuestKind<Name extends string = string, Added extends string = never> {
  /** The name of the kind's folder, of its built-in in the option `builtins`, and of its state in a snapshot. */
  readonly name: Name;
  /** The import modules that the built-in answers for. There, an import that nobody implements fails when called. */
  readonly importModules: readonly string[];
  /** The `importModules` that the first release left to the host, so that programs may answer them already. */
  readonly addedModules?: readonly Added[];
  /**
   * True if `builtins: 'auto'` never chooses this built-in, because programs written for the first release may answer
   * its imports themselves. Without the built-in, those imports fail unless the host answers them.
   */
  readonly mustBeNamed?: boolean;
  /** The other built-ins that come with this one. */
  readonly requires?: readonly string[];
  /** Whether an import is most likely meant for this built-in. The first kind in the registry that says so wins. */
  claims(entry: Import, layout: Layout): boolean;
  /** Whether `builtins: 'auto'` includes this built-in even if it claims none of the module's imports. */
  isNeededBy?(layout: Layout): boolean;
  /** Whether the module is certainly of this kind, and is called through the convention in `parent/index.ts`. */
  owns?(layout: Layout): boolean;
  /**
   * Whether a module that the kind owns gets this built-in and no other, whatever the option `builtins` says. Its own
   * imports and exports are then internal, and `compile` lists the convention's `functions` in their place.
   */
  readonly standalone?: boolean;
  /** The built-ins that a `standalone` kind's module may have besides. It has them unless `builtins` leaves them out. */
  readonly optionalBuiltins?: readonly string[];
  /**
   * Whether a binary is in a format of this kind that holds several core modules. The `planLinking` of its
   * `parent/linking.ts` then says how they are linked.
   */
  holdsModules?(bytes: Uint8Array): boolean;
  /**
   * Whether a module that the kind owns starts in two steps. Its initialisation runs once, and all its actors start
   * from the result if that used no host I/O. The built-in's `construct` then runs for each actor.
   */
  readonly constructsActors?: boolean;
  /**
   * Present if the built-in's `startRuntime` runs ahead of initialisation. It is the least time that this step gets,
   * since a short `limits.timeoutMs` is meant for the user's code, and V8 has yet to compile the runtime.
   */
  readonly runtimeStartMs?: number;
  /**
   * Whether a module that the kind owns holds a language runtime, which cannot go on from half way. A trap, or running
   * out of fuel, stack or memory, then ends the instance as a timeout does.
   */
  readonly endsOnTrap?: boolean;
  /**
   * Present if the kind makes its modules from source code, by the `compileSource` of its `parent/index.ts`. Such a
   * source is a path with one of these extensions, or `{ NAME: text }`, or an upload with one of these media types.
   */
  readonly sourceCode?: { readonly extensions: readonly string[]; readonly mediaTypes: readonly string[] };
  /** The toolchain behind this kind. It is taken to have built the modules that the kind owns or is needed by. */
  readonly toolchain?: Toolchain;
  /** What else goes wrong if this import is answered with zeros, as a clause for the warning. */
  explainStub?(entry: Import): string | undefined;
  /** Goes ahead of the error of a module that traps when its `_start` is called again, whatever its built-ins. */
  readonly secondStartAdvice?: string;
  /** Whether the built-in runs a heap for guests that have no allocator. */
  readonly providesHeap?: boolean;
  /** Whether this import shows that the guest has an allocator inside it, which grows memory through the host. */
  growsHeap?(entry: Import): boolean;
  /** Used for the arguments of `ccall` in any module that has these exports, whatever its built-ins. */
  readonly stackExports?: StackExports;
}
