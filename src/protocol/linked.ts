/*
 * A linked program is several core instances that share functions, tables, memories, globals and tags. All code but the
 * rewriter and the worker's linker sees it as one module, with a combined `Layout`:
 *
 * - Its functions are the host functions, then every function of each instance (imports included), then its start
 *   function, which runs those of the instances.
 * - Its tables, memories, globals, tags and droppable segments are those that each instance defines, in turn.
 * - It imports the host functions, and exports only its main memory.
 *
 * Stored snapshots depend on this numbering.
 */

/** What one import of a core instance is given: an export of an earlier instance, or a host function by its index. */
export type LinkSource = { readonly instance: number; readonly name: string } | { readonly host: number };

/** Says which core modules a binary holds, and how their instances are connected. */
export interface LinkPlan {
  /** Where each core module lies in the binary. */
  readonly modules: readonly { readonly offset: number; readonly length: number }[];
  /** In the order of instantiation. `imports` follows the order of the module's import section. */
  readonly instances: readonly { readonly module: number; readonly imports: readonly LinkSource[] }[];
  /** The names under which the combined layout imports the host functions. */
  readonly hostFunctions: readonly { readonly module: string; readonly name: string }[];
}

/** The bytes of the core modules that a plan instantiates. A module counts once for each of its instances. */
export const instantiatedBytes = ({ modules, instances }: LinkPlan): number =>
  instances.reduce((sum, { module }) => sum + (modules[module]?.length ?? 0), 0);

/** The name of an import or export in a rewritten module, and the name of the same thing in the combined program. */
export type NamePair = readonly [own: string, combined: string];

/** The rewritten module of one core instance, and how it is connected to the others. */
export interface LinkedPart<Module> {
  readonly module: Module;
  readonly imports: readonly NamePair[];
  readonly exports: readonly NamePair[];
  /** The exports that initialise the instance, in the order in which they must be called. */
  readonly initializers: readonly string[];
}

/**
 * The rewritten modules of a linked program. By default each is a `WebAssembly.Module`. That type is not named,
 * because users' programs read this file's declarations, and may be compiled without it.
 */
export interface LinkedModule<Module = object> {
  readonly parts: readonly LinkedPart<Module>[];
  readonly metered: boolean;
  /** The cap in pages, if several memories share one. */
  readonly sharedPages: number | undefined;
}

/** The table of one slot, in which the worker puts the program's `ROOM_HELPER` for an instance that grows memory. */
export const ROOM_TABLE = 'roomTable';
/** The helper that copies the active segments which must wait for the start functions of earlier instances. */
export const SEGMENTS_HELPER = 'segments';

/** The module name that the rewriter gives to an instance's module, by which its frames are known in a stack trace. */
export const moduleNameOf = (instance: number): string => `core${instance}`;
