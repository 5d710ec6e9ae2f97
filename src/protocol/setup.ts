import type { Rules } from './rules.js';
import type { Value } from './values.js';

export { Rules } from './rules.js';

/** How a host function takes a parameter. `string` and `bytes` stand for a pointer and a length. */
export type ParamKind = 'number' | 'string' | 'bytes' | 'cstring';

/** How a host function's result reaches the guest, if not as a number. The guest owns the copy. */
export type ReturnKind = 'string' | 'bytes' | 'cstring' | 'as-string';

/** The exports of a guest's allocator. Without `free`, nothing is ever given back. */
export interface AllocatorNames {
  readonly malloc: string;
  readonly free?: string | undefined;
}

/** What the worker needs to know of an actor's options. */
export interface Setup {
  readonly rules: Rules;
  /** Whether the guest must do the same on every machine, because it is recorded or replayed. */
  readonly deterministic: boolean;
  /** The imported functions that `imports` answers, by index, with their declared parameters. */
  readonly functions: ReadonlyMap<number, readonly ParamKind[] | undefined>;
  /** The `functions` that are declared to give text or bytes. */
  readonly returns: ReadonlyMap<number, ReturnKind>;
  /** The imported globals that `imports` gives, by index. Both sides keep the mutable ones in step. */
  readonly globals: ReadonlyMap<number, Value>;
  /**
   * The mismatches found in `imports`. The worker adds the imports that its built-ins leave open, and reports
   * all at once.
   */
  readonly problems: readonly string[];
  /** True if an imported function that would be left to the stub counts as a problem too. */
  readonly strict: boolean;
  /** The names of the kinds of guest whose built-ins run in the worker. */
  readonly builtins: readonly string[];
  /** What the parent's part of the kind that owns the module has to tell the worker's part. */
  readonly kindData: unknown;
  /** Whether built-ins also answer the import modules that the first release left to the host. */
  readonly answersAddedModules: boolean;
  /** The guest's allocator, if the user has named it. */
  readonly allocator: AllocatorNames | undefined;
  /** The fixed size of the heap that a built-in runs. Without one it grows with the memory. */
  readonly heapBytes: number | undefined;
  /** The cap on the guest's memories, which also counts for what a built-in holds for the guest outside them. */
  readonly memoryBytes: number | undefined;
  /** A plug-in's configuration. */
  readonly config: Readonly<Record<string, string>>;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** The guest's paths of the preopens. Only the parent knows the host folders behind them. */
  readonly preopens: readonly string[];
}
