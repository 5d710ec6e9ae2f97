import { ActorError } from '../protocol/errors.js';
import {
  type ExternKind,
  type Layout,
  type Signature,
  signatureOf,
  slot,
  type TableType,
} from '../protocol/layout.js';
import type { Program } from '../protocol/messages.js';
import { canCross, cannotCross, type Value } from '../protocol/values.js';
import { GuestMemory } from './memory.js';
import { GuestTable } from './table.js';

export type GuestFunction = (...args: unknown[]) => unknown;

/** How a guest reaches the parent. */
export interface Host {
  /** Blocks until the parent answers. */
  callImport(func: number, args: readonly unknown[]): unknown[];
  /** Ends the running command with `error`. The guest cannot catch it. */
  fail(error: ActorError): never;
}

function forward(host: Host, func: number, name: string, signature: Signature): GuestFunction {
  if (!canCross(signature)) return () => host.fail(cannotCross(`The import ${name}`, signature));
  if (signature.results.length > 1) return (...args) => host.callImport(func, args);
  return (...args) => host.callImport(func, args)[0];
}

/** One instance, with everything in it reachable by index. */
export class Guest {
  readonly layout: Layout;
  readonly memories: readonly GuestMemory[];
  /** The one that pointers refer to. */
  readonly memory: GuestMemory;
  /** The fuel left, in a metered program. */
  readonly tank: WebAssembly.Global | undefined;
  readonly #exports: WebAssembly.Exports;
  readonly #functions: GuestFunction[] = [];
  readonly #stackPointer: WebAssembly.Global | undefined;

  constructor({ module, layout }: Program, host: Host) {
    this.layout = layout;
    const imports: WebAssembly.ModuleImports = {};
    for (const { kind, index, module, name } of layout.imports) {
      if (kind !== 'function') continue;
      imports[slot(kind, index)] = forward(host, index, `${module}.${name}`, signatureOf(layout, index));
    }
    this.#exports = new WebAssembly.Instance(module, { '': imports }).exports;
    this.memories = layout.memories.map(
      (type, index) => new GuestMemory(this.#exports[slot('memory', index)] as WebAssembly.Memory, type),
    );
    this.memory = this.memories[this.find('memory', 'memory') ?? 0] ?? new GuestMemory(undefined, undefined);
    this.tank = this.#exports.fuel as WebAssembly.Global | undefined;
    this.#stackPointer = layout.stackPointer === undefined ? undefined : this.global(layout.stackPointer);
  }

  /** The index of the first of `names` that the module exports. */
  find(kind: ExternKind, ...names: string[]): number | undefined {
    for (const name of names) {
      const found = this.layout.exports.find((entry) => entry.name === name);
      if (found?.kind === kind) return found.index;
    }
    return undefined;
  }

  global(index: number): WebAssembly.Global {
    return this.#exports[slot('global', index)] as WebAssembly.Global;
  }

  table(index: number): GuestTable {
    const table = this.#exports[slot('table', index)] as WebAssembly.Table;
    return new GuestTable(table, this.layout.tables[index] as TableType);
  }

  /** A function that the rewriter added. */
  helper(name: string): GuestFunction {
    return this.#exports[name] as GuestFunction;
  }

  func(index: number): GuestFunction {
    this.#functions[index] ??= this.#exports[slot('function', index)] as GuestFunction;
    return this.#functions[index];
  }

  /** The function in a slot of the table that function pointers refer to. Its `name` is its index. */
  funcAt(position: number): GuestFunction {
    const { tables } = this.layout;
    const index =
      this.find('table', '__indirect_function_table') ?? tables.findIndex((t) => t.element === 'funcref');
    const table = index < 0 ? undefined : this.table(index);
    const length = table?.length ?? 0;
    const inside = table && position >= 0 && position < length;
    const found = inside && table.get(position);
    if (typeof found === 'function') return found as GuestFunction;
    const why = inside ? 'it is empty' : table ? `the table has ${length} slots` : 'the module has no table';
    throw new ActorError('function_not_found', `No function is in table slot ${position}: ${why}`);
  }

  /** Calls into the guest, and gives its results as a list. */
  invoke(func: GuestFunction, args: readonly unknown[]): Value[] {
    const stack = this.#stackPointer;
    const top: unknown = stack?.value;
    try {
      const result = func(...args);
      if (result === undefined) return [];
      return typeof result === 'object' ? (result as Value[]) : [result as Value];
    } catch (error) {
      // A trap skips the epilogues that pop the guest's own stack, which would shrink with every trap.
      if (stack) stack.value = top;
      throw error;
    }
  }
}
