import { isPackedSlice } from '../protocol/ccall.js';
import { messageOf, show } from '../protocol/errors.js';
import {
  type GlobalType,
  type Import,
  type Layout,
  labelOf,
  type Signature,
  signatureOf,
} from '../protocol/layout.js';
import type { ParamKind, ReturnKind } from '../protocol/setup.js';
import { explainValue, isNumeric, isPointer, showSignature, toValue } from '../protocol/values.js';
import {
  declarationOf,
  decoratedMembersOf,
  type FunctionMember,
  type GlobalMember,
  type HostMember,
} from './declare.js';

/** Host modules by name: plain objects, or instances of decorated classes. */
export type Imports = Readonly<Record<string, object>>;

export interface BoundGlobal extends GlobalMember, GlobalType {
  readonly entry: Import;
}

/** The result of matching the `imports` option against a module's imports. */
export interface Bindings {
  /** The host's functions, by function index. A function that is listed in `problems` maps to `undefined`. */
  readonly functions: ReadonlyMap<number, FunctionMember | undefined>;
  readonly globals: ReadonlyMap<number, BoundGlobal | undefined>;
  readonly problems: readonly string[];
}

/**
 * Finds a property of a host module. What all objects and functions inherit is left out, or a guest could
 * import `constructor`.
 */
function describe(module: object, name: string): PropertyDescriptor | undefined {
  for (let at = module; at === module || (at && Object.getPrototypeOf(at)); at = Object.getPrototypeOf(at)) {
    if (at === Function.prototype || (at !== module && name === 'constructor')) break;
    const found = Object.getOwnPropertyDescriptor(at, name);
    if (found) return found;
  }
  return undefined;
}

/** What `imports` offers under an import's name. */
export function memberOf(
  imports: Imports,
  { module: moduleName, name }: Pick<Import, 'module' | 'name'>,
  mutable: boolean,
): HostMember | undefined {
  const module = Object.hasOwn(imports, moduleName) ? imports[moduleName] : undefined;
  if (!module) return undefined;
  const decorated = decoratedMembersOf(module);
  if (decorated) return decorated.get(name);
  const property = describe(module, name);
  const value: unknown = property && Reflect.get(module, name);
  if (value === undefined) return undefined;
  if (typeof value === 'function')
    return { kind: 'function', call: value.bind(module), ...declarationOf(value) };
  // A WebAssembly.Global does not tell whether it is mutable, but setting one that is not throws.
  const boxed = value instanceof WebAssembly.Global;
  const [owner, key] = boxed ? [value, 'value'] : [module, name];
  const settable = mutable && (boxed || property?.set);
  if (settable && boxed) Reflect.set(owner, key, value.value);
  return {
    kind: 'global',
    get: () => Reflect.get(owner, key),
    set: settable ? (next) => Reflect.set(owner, key, next) : undefined,
  };
}

function paramsProblem(params: readonly ParamKind[], signature: Signature): string | undefined {
  const pointers = params.flatMap((kind) =>
    kind === 'number' ? [false] : kind === 'cstring' ? [true] : [true, true],
  );
  const fits =
    pointers.length === signature.params.length &&
    signature.params.every((type, i) => !pointers[i] || type === 'i32' || type === 'i64');
  return fits
    ? undefined
    : `is declared with (${params.join(', ')}), which does not fit ${showSignature(signature)}`;
}

function returnsProblem(returns: ReturnKind, signature: Signature, layout: Layout): string | undefined {
  const { results } = signature;
  const onePointer = results.length === 1 && isPointer(results[0]);
  const slice = (results.length === 2 && results.every(isPointer)) || isPackedSlice(signature, layout);
  if ({ string: slice || onePointer, bytes: slice, cstring: onePointer, 'as-string': onePointer }[returns])
    return undefined;
  const needs = returns === 'bytes' ? 'a pointer and a length, as two results or in one i64' : 'a pointer';
  return `is declared to return ${returns}, which does not fit ${showSignature(signature)}: that needs ${needs}`;
}

/** The declared results of those functions that have one. */
export const returnKindsOf = (
  functions: ReadonlyMap<number, Pick<FunctionMember, 'returns'> | undefined>,
): Map<number, ReturnKind> =>
  new Map(
    [...functions].flatMap(([func, member]) => (member?.returns ? [[func, member.returns] as const] : [])),
  );

function globalProblem({ get, set }: GlobalMember, { type, mutable }: GlobalType): string | undefined {
  if (!isNumeric(type)) return `is a ${type}, which cannot cross between threads`;
  const value = get();
  if (toValue(type, value) === undefined) return explainValue(type, value);
  if (mutable && !set) return 'is mutable, but a constant is given: give an accessor or a WebAssembly.Global';
  return set && !mutable ? 'is constant, but an accessor is given: give a field' : undefined;
}

/** A function that the host can answer. Its kind of guest may have its own way to pass what the host declares. */
interface FunctionImport {
  readonly entry: Import;
  readonly otherModule?: string | undefined;
  explainDeclaration?(
    params: FunctionMember['params'],
    returns: FunctionMember['returns'],
  ): string | undefined;
}

/**
 * Matches a module's imports against the host's modules. Mismatches are collected in `problems`, not thrown.
 */
export function bind(layout: Layout, imports: Imports, wanted: readonly FunctionImport[]): Bindings {
  const wantedByIndex = new Map(wanted.map((each) => [each.entry.index, each]));
  const functions = new Map<number, FunctionMember | undefined>();
  const globals = new Map<number, BoundGlobal | undefined>();
  const problems: string[] = [];

  function bindOne(entry: Import): string | undefined {
    const { kind, index } = entry;
    const type = layout.globals[index] as GlobalType;
    const checker = kind === 'function' ? wantedByIndex.get(index) : undefined;
    const member =
      memberOf(imports, entry, kind === 'global' && type.mutable) ??
      (checker?.otherModule && memberOf(imports, { module: checker.otherModule, name: entry.name }, false));
    if (!member) return undefined;
    if (kind !== 'function' && kind !== 'global')
      return "is made in the actor's thread from its declared type: leave it out";
    if (member.kind !== kind)
      return `is given ${member.kind === 'global' ? show(member.get()) : 'a function'}`;
    if (member.kind === 'function') {
      functions.set(index, member);
      if (checker?.explainDeclaration) return checker.explainDeclaration(member.params, member.returns);
      const signature = signatureOf(layout, index);
      return (
        (member.params && paramsProblem(member.params, signature)) ??
        (member.returns && returnsProblem(member.returns, signature, layout))
      );
    }
    globals.set(index, { ...member, ...type, entry });
    return globalProblem(member, type);
  }

  // The imports of a linked program's core modules are internal, and its kind says what the host can answer.
  for (const entry of layout.linked ? wanted.map((each) => each.entry) : layout.imports) {
    let problem: string | undefined;
    try {
      problem = bindOne(entry);
    } catch (error) {
      problem = `cannot be used: ${messageOf(error)}`;
    }
    if (!problem) continue;
    problems.push(`the ${entry.kind} ${labelOf(entry)} ${problem}`);
    if (entry.kind === 'function') functions.set(entry.index, undefined);
    if (entry.kind === 'global') globals.set(entry.index, undefined);
  }
  return { functions, globals, problems };
}
