import { ActorError, show } from '../../protocol/errors.js';
import type {
  Extern,
  ExternKind,
  Import,
  Layout,
  LinkedInstance,
  MemoryType,
  Signature,
} from '../../protocol/layout.js';
import { instantiatedBytes, type LinkPlan, type LinkSource } from '../../protocol/linked.js';
import { countOf, readSections, type Sections } from '../binary/sections.js';
import { type CodeScan, scanCode } from '../parse/code-scan.js';
import { parse } from '../parse/parse.js';
import type { StackHintsOf } from '../parse/stack-pointer.js';
import { tablesOfActiveSegments } from './deferred-segments.js';

/** The most bytes of core modules that a program may instantiate. */
const MAX_INSTANTIATED_BYTES = 256 * 2 ** 20;

/** The engine reserves about 10 GiB of addresses for even an empty memory, and all actors share one address space. */
const MAX_MEMORIES = 64;

const NO_SIGNATURE: Signature = { params: [], results: [] };

interface CoreModule {
  readonly sections: Sections;
  readonly scan: CodeScan;
  readonly layout: Layout;
}

/** A core instance, with its place in the combined layout. */
export interface PlacedInstance extends CoreModule {
  /** For each kind, the combined index of each of the instance's own indices. */
  readonly indices: Readonly<Record<ExternKind, readonly number[]>>;
  /** For each import, the combined index of what it is given. */
  readonly sources: readonly number[];
  /** Whether an earlier instance has a start function, which must run before this instance's segments are copied. */
  readonly followsStart: boolean;
}

export interface Combined {
  readonly layout: Layout;
  readonly instances: readonly PlacedInstance[];
  /** The tables that the code of any instance grows. */
  readonly grownTables: ReadonlySet<number>;
}

export const countImports = ({ imports }: Layout, kind: ExternKind): number =>
  imports.filter((entry) => entry.kind === kind).length;

const cannotLink = (problem: string): ActorError =>
  new ActorError('invalid_wasm', `The core instances cannot be linked: ${problem}`);

function readModule(bytes: Uint8Array, stackHintsOf: StackHintsOf): CoreModule {
  // The plan says where a shared library goes, so its `dylink` section is of no use.
  const sections = { ...readSections(bytes), dylink: undefined };
  const scan = scanCode(sections);
  return { sections, scan, layout: parse(sections, scan, stackHintsOf) };
}

/** Gives every index of every instance its combined index. */
function placeInstances(modules: readonly CoreModule[], plan: LinkPlan): PlacedInstance[] {
  const next = { function: plan.hostFunctions.length, table: 0, memory: 0, global: 0, tag: 0 };
  const placed: PlacedInstance[] = [];
  const exported: ReadonlyMap<string, Extern>[] = [];
  const resolve = ({ kind, name }: Import, source: LinkSource | undefined): number => {
    if (source && 'host' in source && kind === 'function') return source.host;
    if (source && 'instance' in source) {
      const found = exported[source.instance]?.get(source.name);
      if (found?.kind === kind) return found.index;
    }
    throw cannotLink(`the import ${show(name)} of instance ${placed.length} is given no ${kind}`);
  };
  let followsStart = false;
  for (const instance of plan.instances) {
    const module = modules[instance.module] as CoreModule;
    const { layout, sections } = module;
    const sources = layout.imports.map((entry, position) => resolve(entry, instance.imports[position]));
    const allot = (kind: ExternKind, length: number) => Array.from({ length }, () => next[kind]++);
    const indicesOf = (kind: ExternKind) => [
      ...sources.filter((_, position) => layout.imports[position]?.kind === kind),
      ...allot(kind, countOf(sections[kind])),
    ];
    const indices = {
      function: allot('function', layout.functions.length),
      table: indicesOf('table'),
      memory: indicesOf('memory'),
      global: indicesOf('global'),
      tag: indicesOf('tag'),
    };
    placed.push({ ...module, indices, sources, followsStart });
    exported.push(new Map(exportsOf({ layout, indices }).map((entry) => [entry.name, entry])));
    followsStart ||= layout.start !== undefined;
  }
  return placed;
}

const exportsOf = ({ layout, indices }: Pick<PlacedInstance, 'layout' | 'indices'>): Extern[] =>
  layout.exports.map((entry) => ({ ...entry, index: indices[entry.kind][entry.index] as number }));

/** The combined indices of the tables that `select` picks from any instance. */
const tablesOf = (instances: readonly PlacedInstance[], select: (each: PlacedInstance) => Iterable<number>) =>
  new Set(instances.flatMap((each) => Array.from(select(each), (own) => each.indices.table[own] as number)));

/** The tables whose contents a new instantiation would not bring back, so that a snapshot must hold them. */
function findChangedTables(instances: readonly PlacedInstance[]): number[] {
  const changed = tablesOf(instances, ({ scan, sections, layout, followsStart }) => {
    const imported = countImports(layout, 'table');
    const deferred = followsStart ? tablesOfActiveSegments(sections).filter((own) => own < imported) : [];
    return [...scan.changedTables, ...deferred];
  });
  return [...changed].sort((a, b) => a - b);
}

/** Combines the types and functions. A host function has the signature with which it is first imported. */
function combineFunctions(instances: readonly PlacedInstance[], { hostFunctions }: LinkPlan) {
  const types = [NO_SIGNATURE];
  const own = instances.reduce((sum, { layout }) => sum + layout.functions.length, 0);
  const functions = new Uint32Array(hostFunctions.length + own + 1);
  const imports = new Map<number, Import>();
  for (const { layout, indices, sources } of instances) {
    const firstType = types.length;
    for (const type of layout.types) types.push(type);
    for (const [func, index] of indices.function.entries())
      functions[index] = firstType + (layout.functions[func] as number);
    for (const [position, entry] of layout.imports.entries()) {
      const index = sources[position] as number;
      const named = hostFunctions[index];
      if (entry.kind !== 'function' || !named || imports.has(index)) continue;
      functions[index] = firstType + (layout.functions[entry.index] as number);
      imports.set(index, { kind: 'function', ...named, index });
    }
  }
  return { types, functions, imports: [...imports.values()].sort((a, b) => a.index - b.index) };
}

/** Exports the memory that starts largest as `memory`, which is the one that `actor.memory` reaches. */
function exportMainMemory(memories: readonly MemoryType[]): Extern[] {
  const most = memories.reduce((largest, { min }) => Math.max(largest, min), 0);
  const index = memories.findIndex(({ min }) => min === most);
  return index < 0 ? [] : [{ kind: 'memory', name: 'memory', index }];
}

function checkSize(plan: LinkPlan): void {
  if (instantiatedBytes(plan) <= MAX_INSTANTIATED_BYTES) return;
  throw new ActorError(
    'limit_exceeded',
    `The core instances have more than ${MAX_INSTANTIATED_BYTES / 2 ** 20} MiB of modules between them`,
  );
}

function checkMemoryCount({ length }: readonly MemoryType[]): void {
  if (length <= MAX_MEMORIES) return;
  throw new ActorError(
    'limit_exceeded',
    `The core instances have ${length} memories between them, but the most is ${MAX_MEMORIES}`,
  );
}

/** Reads the core modules of a plan, which the engine has validated, and makes the layout that linked.ts describes. */
export function combine(bytes: Uint8Array, plan: LinkPlan, stackHintsOf: StackHintsOf): Combined {
  checkSize(plan);
  const modules = plan.modules.map(({ offset, length }) =>
    readModule(bytes.subarray(offset, offset + length), stackHintsOf),
  );
  const placed = placeInstances(modules, plan);
  const globals = placed.flatMap(({ layout }) => layout.globals.slice(countImports(layout, 'global')));
  const tables = findChangedTables(placed);
  // A function of any instance can reach a table or a global of any other.
  const keepsReferences =
    tables.length > 0 || globals.some(({ type, mutable }) => mutable && type.endsWith('ref'));
  const instances = placed.map((each) => {
    const functions = Uint32Array.from(keepsReferences ? each.scan.referenced : []).sort();
    return { ...each, layout: { ...each.layout, hidden: { ...each.layout.hidden, functions } } };
  });

  const references: number[] = [];
  let segments = 0;
  let firstFunction = plan.hostFunctions.length;
  const linked = instances.map((each): LinkedInstance => {
    const { hidden, functions } = each.layout;
    const stackPointer = each.layout.stackPointer ?? each.layout.inferredStackPointer;
    const instance = {
      exports: exportsOf(each),
      firstFunction,
      stackPointer: stackPointer === undefined ? undefined : each.indices.global[stackPointer],
      segments: { start: segments, end: segments + hidden.segments },
      references: { start: references.length, end: references.length + hidden.functions.length },
    };
    for (const func of hidden.functions) references.push(firstFunction + func);
    segments += hidden.segments;
    firstFunction += functions.length;
    return instance;
  });

  const layouts = instances.map(({ layout }) => layout);
  const memories = layouts.flatMap((each) => each.memories.slice(countImports(each, 'memory')));
  checkMemoryCount(memories);
  const layout: Layout = {
    ...combineFunctions(instances, plan),
    exports: exportMainMemory(memories),
    memories,
    tables: layouts.flatMap((each) => each.tables.slice(countImports(each, 'table'))),
    globals,
    start: firstFunction,
    stackPointer: undefined,
    inferredStackPointer: undefined,
    repeatedImports: [],
    side: undefined,
    hidden: {
      tables,
      segments,
      functions: Uint32Array.from(references),
      objects: layouts.some(({ hidden }) => hidden.objects),
    },
    producers: [...new Set(layouts.flatMap(({ producers }) => producers))],
    growsMemory: layouts.some(({ growsMemory }) => growsMemory),
    linked,
  };
  return { layout, instances, grownTables: tablesOf(instances, ({ scan }) => scan.grownTables) };
}
