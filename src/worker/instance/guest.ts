import type { Builtin, GuestAllocator, GuestFunction, Saveable } from '../../guests/common/worker/builtin.js';
import type { GuestInstance, Host } from '../../guests/common/worker/instance.js';
import type { Factories } from '../../guests/common/worker/load.js';
import { findAllocator } from '../../guests/common/worker/memory/guest-allocator.js';
import { StartFunction } from '../../guests/common/worker/start-function.js';
import { ActorError, show } from '../../protocol/errors.js';
import { BYTES_PER_FUEL } from '../../protocol/fuel-prices.js';
import {
  type Extern,
  type ExternKind,
  externName,
  FUEL_GLOBAL,
  GROWTH_GLOBAL,
  type Layout,
  PAGE_BYTES,
  ROOM_HELPER,
  type TableType,
} from '../../protocol/layout.js';
import type { LinkedModule } from '../../protocol/linked.js';
import type { Program } from '../../protocol/messages.js';
import { Rules, type Setup } from '../../protocol/setup.js';
import type { Value } from '../../protocol/values.js';
import { ArgumentCount } from './argument-count.js';
import { Clock } from './clock.js';
import { GrowthWatch } from './growth.js';
import type { LinkedInstances } from './linked-instances.js';
import { link } from './linking.js';
import { GuestMemory } from './memory.js';
import { callWithCanonicalNans, canonicalNan } from './nans.js';
import { repeatsState, SHARED_IMPORTS } from './repeated-imports.js';
import { GuestTable } from './table.js';
import { toFailure } from './traps.js';

/** Everything that is needed to make an instance. A thread keeps it from one session to the next. */
export interface InstanceTemplate {
  readonly program: Program;
  readonly setup: Setup;
  readonly factories: Factories;
  /** The class that instantiates a linked program. It is loaded only for one. */
  readonly Linker: typeof LinkedInstances | undefined;
}

/** One WebAssembly instance, or those of a linked program, with its built-ins.
 * `GuestInstance` describes the members that kinds of guest may use. */
export class Guest implements GuestInstance {
  readonly layout: Layout;
  readonly setup: Setup;
  readonly host: Host;
  readonly builtins = new Map<string, Builtin>();
  readonly memories: readonly GuestMemory[];
  readonly memory: GuestMemory;
  readonly fuelCounter: WebAssembly.Global | undefined;
  readonly growth: GrowthWatch;
  readonly allocator: GuestAllocator | undefined;
  readonly clock = new Clock(this);
  readonly #start: StartFunction;
  readonly #argumentCount: ArgumentCount;
  readonly stackPointer: WebAssembly.Global | undefined;
  /** Whether repeated imports of one name share one object. See repeated-imports.ts. */
  readonly sharesImports: boolean;
  readonly #exported: ReadonlyMap<string, Extern>;
  readonly #deterministic: boolean;
  readonly #linked: LinkedInstances | undefined;
  readonly #exports: WebAssembly.Exports;
  readonly #functions: GuestFunction[] = [];

  constructor(
    { program: { module, layout, maxima, definitions }, setup, factories, Linker }: InstanceTemplate,
    host: Host,
    globals: ReadonlyMap<number, Value>,
    sharesImports: boolean,
  ) {
    this.sharesImports = sharesImports;
    this.layout = layout;
    this.setup = setup;
    this.host = host;
    this.#deterministic = setup.deterministic;
    this.#exported = new Map(layout.exports.map((entry) => [entry.name, entry]));
    this.allocator = findAllocator(this);
    this.#start = new StartFunction(this);
    this.#argumentCount = new ArgumentCount(this);
    for (const [name, create] of factories) this.builtins.set(name, create(this));
    const imports = link(this, globals, definitions, sharesImports);
    this.#linked = Linker && new Linker(module as LinkedModule, layout, imports);
    this.#exports = (this.#linked ?? new WebAssembly.Instance(module, { '': imports })).exports;
    this.growth = new GrowthWatch(
      maxima,
      setup.deterministic,
      this.#exports[GROWTH_GLOBAL] as WebAssembly.Global | undefined,
    );
    this.memories = layout.memories.map(
      (type, index) =>
        new GuestMemory(
          this.#exports[externName('memory', index)] as WebAssembly.Memory,
          type,
          this.growth,
          index,
        ),
    );
    this.memory =
      this.memories[this.find('memory', 'memory') ?? 0] ??
      new GuestMemory(undefined, undefined, this.growth, 0);
    this.fuelCounter = this.#exports[FUEL_GLOBAL] as WebAssembly.Global | undefined;
    const stackPointer =
      layout.stackPointer ?? (setup.rules === Rules.First ? undefined : layout.inferredStackPointer);
    this.stackPointer = stackPointer === undefined ? undefined : this.global(stackPointer);
    for (const builtin of this.builtins.values()) builtin.attach?.();
  }

  /** The parts that keep state outside the instance, each with its name in a snapshot. */
  get saveables(): [string, Saveable][] {
    const shared = {
      save: () => (this.sharesImports && repeatsState(this.layout) ? { version: 1 } : undefined),
    };
    return [
      ...this.builtins,
      [SHARED_IMPORTS, shared],
      ['allocator', this.allocator ?? {}],
      ['clock', this.clock],
      ['start', this.#start],
      ['argumentCount', this.#argumentCount],
    ];
  }

  get room(): number {
    const pages = this.#exports[ROOM_HELPER] as GuestFunction | undefined;
    return pages ? Number(pages()) * PAGE_BYTES : Infinity;
  }

  charge(fuel: number): void {
    if (!this.fuelCounter) return;
    this.fuelCounter.value -= BigInt(Math.ceil(fuel));
    if (this.fuelCounter.value < 0)
      this.host.fail(new ActorError('out_of_fuel', 'The guest used up its fuel'));
  }

  chargeBytes(bytes: number): void {
    this.charge(bytes / BYTES_PER_FUEL);
  }

  failureOf(thrown: unknown): ActorError {
    return toFailure(thrown, this.layout);
  }

  callExport(func: number, args: readonly unknown[]): Value[] {
    this.#argumentCount.announce(func);
    return this.#start.invoke(func, args);
  }

  atBoundary<T>(value: T): T {
    return this.#deterministic ? canonicalNan(value) : value;
  }

  find(kind: ExternKind, ...names: string[]): number | undefined {
    for (const name of names) {
      const found = this.#exported.get(name);
      if (found?.kind === kind) return found.index;
    }
    return undefined;
  }

  global(index: number): WebAssembly.Global {
    return this.#exports[externName('global', index)] as WebAssembly.Global;
  }

  table(index: number): GuestTable {
    const table = this.#exports[externName('table', index)] as WebAssembly.Table;
    return new GuestTable(table, this.layout.tables[index] as TableType, this.growth, index);
  }

  tag(index: number): unknown {
    return this.#exports[externName('tag', index)];
  }

  /** Gives a helper function that the rewriter added to the module. */
  helper(name: string): GuestFunction {
    return this.#exports[name] as GuestFunction;
  }

  func(index: number): GuestFunction {
    this.#functions[index] ??= this.#exports[externName('function', index)] as GuestFunction;
    return this.#functions[index];
  }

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

  linkedFunction(instance: number, name: string): GuestFunction {
    return this.func(this.#linkedExport(instance, 'function', name));
  }

  linkedMemory(instance: number, name: string): GuestMemory {
    return this.memories[this.#linkedExport(instance, 'memory', name)] as GuestMemory;
  }

  #linkedExport(instance: number, kind: ExternKind, name: string): number {
    const found = this.layout.linked?.[instance]?.exports.find((entry) => entry.name === name);
    if (found?.kind === kind) return found.index;
    throw new ActorError('link_failed', `Core instance ${instance} exports no ${kind} ${show(name)}`);
  }

  /** The index in `layout` of a function that a table or a global holds. */
  indexOfFunction(func: GuestFunction): number | undefined {
    return this.#linked ? this.#linked.indexOfFunction(func) : Number(func.name);
  }

  invoke(func: GuestFunction, args: readonly unknown[]): Value[] {
    const stack = this.stackPointer;
    const top: unknown = stack?.value;
    try {
      const result = this.#deterministic ? callWithCanonicalNans(func, args) : func(...args);
      if (result === undefined) return [];
      return typeof result === 'object' ? (result as Value[]) : [result as Value];
    } catch (error) {
      // A trap skips the epilogues that pop the guest's own stack, which would shrink with every trap.
      if (stack) stack.value = top;
      throw error;
    }
  }
}
