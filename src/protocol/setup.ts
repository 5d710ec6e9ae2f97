import type { BuiltinName } from './builtins.js';
import type { Value } from './values.js';

/** How a host function takes a parameter. `string` and `bytes` stand for a pointer and a length. */
export type ParamKind = 'number' | 'string' | 'bytes' | 'cstring';

/**
 * The versions of all that a guest can observe of its host. A journal is replayed under the rules that it was
 * written under, so a change that a guest could notice applies only from a new version on.
 */
export const Rules = { First: 1, Current: 2 } as const;
export type Rules = (typeof Rules)[keyof typeof Rules];

/** What the worker needs to know of an actor's options. */
export interface Setup {
  readonly rules: Rules;
  /** Whether the guest must do the same on every machine, because it is recorded or replayed. */
  readonly deterministic: boolean;
  /** The imported functions that `imports` answers, by index, with their declared parameters. */
  readonly functions: ReadonlyMap<number, readonly ParamKind[] | undefined>;
  /** The imported globals that `imports` gives, by index. Both sides keep the mutable ones in step. */
  readonly globals: ReadonlyMap<number, Value>;
  /** What is wrong with `imports`. The worker adds what its built-ins leave open, and reports all at once. */
  readonly problems: readonly string[];
  /** Whether a function that would be left to the stub is a problem too. */
  readonly strict: boolean;
  readonly builtins: readonly BuiltinName[];
  /** The fixed size of the heap that libc runs. Without one it grows with the memory. */
  readonly heapBytes: number | undefined;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** The guest's paths. Only the parent knows the folders behind them. */
  readonly preopens: readonly string[];
}
