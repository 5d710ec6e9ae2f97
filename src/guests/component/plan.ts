import type { FunctionType, WitType } from './types.js';

/*
 * A component with all its nesting, aliases and instantiations resolved ahead of time. What remains is a flat list of
 * core instances, and the functions that cross between them and the host. It is plain data, which the parent makes
 * from the binary and clones to the worker. The same binary always gives the same plan, and stored snapshots depend on
 * the order of its lists.
 */

/** What the core instance at `instance` in `ComponentPlan.instances` exports under `name`. */
export interface CoreExport {
  readonly instance: number;
  readonly name: string;
}

/** A core function, table, memory, global or tag. `trampoline` is an index into `ComponentPlan.trampolines`. */
export type CoreItem = CoreExport | { readonly trampoline: number };

/** One instance of a core module. */
export interface CoreInstance {
  /** An index into `ComponentPlan.modules`. */
  readonly module: number;
  /** What each of the module's imports is given, in the order of its import section. */
  readonly imports: readonly CoreItem[];
}

/** The options of a `canon lift` or a `canon lower`. */
export interface CanonOptions {
  /** The component instance that holds the definition, counted from 0. Each has a handle table of its own. */
  readonly owner: number;
  readonly encoding: 'utf8' | 'utf16' | 'latin1+utf16';
  readonly memory: CoreExport | undefined;
  readonly realloc: CoreItem | undefined;
  readonly postReturn: CoreItem | undefined;
}

/** A function of the host, or a core function with the options that lift it. */
export type ComponentFunction =
  /** `index` is into `ComponentPlan.importedFunctions`. */
  | { readonly kind: 'imported'; readonly type: FunctionType; readonly index: number }
  | {
      readonly kind: 'lifted';
      readonly type: FunctionType;
      readonly core: CoreItem;
      readonly options: CanonOptions;
    };

/** A core function that the runtime implements. */
export type Trampoline =
  | { readonly kind: 'lower'; readonly func: ComponentFunction; readonly options: CanonOptions }
  | {
      readonly kind: 'resource.new' | 'resource.rep' | 'resource.drop';
      readonly resource: number;
      readonly owner: number;
    };

/** A resource type. Each instantiation of the component that defines one makes a different type. */
export type Resource =
  /** `from` is the name of the imported interface that first declares it, or '' for the world itself. */
  | {
      readonly kind: 'imported';
      readonly from: string;
      readonly name: string;
      /** True for an actor without the built-in WASI, whose user implements even the resources of WASI. */
      readonly withoutWasi?: boolean;
    }
  | { readonly kind: 'defined'; readonly owner: number; readonly destructor: CoreItem | undefined };

export interface ImportedFunction {
  /** The full name of its interface, such as `wasi:io/streams@0.2.3`, or '' for a function of the world itself. */
  readonly from: string;
  /** Its name in the binary, such as `get-stdout` or `[method]input-stream.read`. */
  readonly name: string;
  readonly type: FunctionType;
}

/** An interface that the outermost component imports or exports. The name '' stands for the world's own items. */
export interface WitInterface {
  readonly name: string;
  readonly functions: readonly { readonly name: string; readonly func: ComponentFunction }[];
  /** Its named types. The functions refer to these same objects. */
  readonly types: readonly { readonly name: string; readonly type: WitType }[];
  /** Its resource types, each with its index in `ComponentPlan.resources`. */
  readonly resources: readonly { readonly name: string; readonly resource: number }[];
}

export interface ComponentPlan {
  /** Where each core module that is instantiated lies in the binary. */
  readonly modules: readonly { readonly offset: number; readonly length: number }[];
  /** In the order of instantiation. An instance imports only from earlier ones. */
  readonly instances: readonly CoreInstance[];
  readonly trampolines: readonly Trampoline[];
  readonly resources: readonly Resource[];
  /** For each component instance, the one that instantiated it. The outermost is number 0, and has -1. */
  readonly parents: readonly number[];
  readonly importedFunctions: readonly ImportedFunction[];
  readonly imports: readonly WitInterface[];
  readonly exports: readonly WitInterface[];
}
