import type { GuestFunction } from '../../guests/common/worker/builtin.js';
import { type Builtin, isUnguarded } from '../../guests/common/worker/builtin.js';
import { giveResult } from '../../guests/common/worker/import-result.js';
import type { GuestInstance } from '../../guests/common/worker/instance.js';
import { explainGlueImport } from '../../guests/toolchains.js';
import { ActorError } from '../../protocol/errors.js';
import {
  type Definitions,
  externName,
  type GlobalType,
  type Import,
  labelOf,
  type Signature,
  signatureOf,
} from '../../protocol/layout.js';
import type { ParamKind } from '../../protocol/setup.js';
import {
  canCross,
  cannotCross,
  isNumeric,
  showSignature,
  toAddress,
  type Value,
} from '../../protocol/values.js';
import { withCanonicalNans } from './nans.js';
import { isStackOverflow, toFailure } from './traps.js';

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Replaces the pointers among an import's arguments by the text or bytes that they point at. */
function marshal({ memory }: GuestInstance, kinds: readonly ParamKind[], args: unknown[]): unknown[] {
  let at = 0;
  const address = () => toAddress(args[at++] as Value);
  return kinds.map((kind) => {
    if (kind === 'number') return args[at++];
    const pointer = address();
    if (kind === 'cstring') return pointer === 0 ? '' : decoder.decode(memory.terminated(pointer));
    const bytes = memory.view(pointer, address());
    return kind === 'string' ? decoder.decode(bytes) : bytes;
  });
}

/**
 * Wraps an import so that an ActorError from it ends the call. Thrown as it is, the guest's `catch_all` could
 * swallow it.
 */
function guarded(guest: GuestInstance, entry: Import, func: GuestFunction): GuestFunction {
  if (isUnguarded(func)) return func;
  return (...args) => {
    try {
      return func(...args);
    } catch (error) {
      // An allocation that fails here may succeed in a replay, so a deterministic guest must not catch that either.
      if (error instanceof RangeError && guest.setup.deterministic && !isStackOverflow(error))
        return guest.host.fail(toFailure(error, guest.layout));
      if (!(error instanceof ActorError)) throw error;
      const named = new ActorError(error.code, `In the import ${labelOf(entry)}: ${error.message}`);
      return guest.host.fail(error.code === 'out_of_bounds' ? named : error);
    }
  };
}

/** Makes the function for an import that the parent answers. */
function forward(guest: GuestInstance, entry: Import, signature: Signature): GuestFunction {
  const { host } = guest;
  const { index } = entry;
  const ofKind = fromBuiltins(guest, (builtin) => builtin.forward?.(entry, signature));
  if (ofKind) return guarded(guest, entry, ofKind);
  if (!canCross(signature)) {
    const glue = guest.setup.functions.has(index) ? undefined : explainGlueImport(entry, guest.layout);
    return () =>
      host.fail(
        glue
          ? new ActorError('unsupported_feature', glue)
          : cannotCross(`The import ${labelOf(entry)}`, signature),
      );
  }
  const several = signature.results.length > 1;
  const send = (args: unknown[]) =>
    several ? host.callImport(index, args) : host.callImport(index, args)[0];
  const kinds = guest.setup.functions.get(index);
  const returns = guest.setup.returns.get(index);
  if (returns) {
    const ask = (args: unknown[]) => host.callImport(index, kinds ? marshal(guest, kinds, args) : args);
    return guarded(guest, entry, (...args) => giveResult(guest, returns, signature, ask(args)));
  }
  if (!kinds) return (...args) => send(args);
  return guarded(guest, entry, (...args) => send(marshal(guest, kinds, args)));
}

/** Asks each built-in in turn, and gives the first answer. */
function fromBuiltins<T>(guest: GuestInstance, ask: (builtin: Builtin) => T | undefined): T | undefined {
  for (const builtin of guest.builtins.values()) {
    const found = ask(builtin);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Creates the memories, tables and tags of a module that imports one of them twice. */
function instantiateDefinitions(
  sharesImports: boolean,
  { shared, separate }: Definitions,
): WebAssembly.Exports {
  return new WebAssembly.Instance(new WebAssembly.Module(sharesImports ? shared : separate)).exports;
}

const LISTED_PROBLEMS = 10;

/** The error that lists the imports which cannot be linked. */
function linkFailure({ layout, setup }: GuestInstance, problems: readonly string[]): ActorError {
  const lines = problems.slice(0, LISTED_PROBLEMS).map((line) => `\n  - ${line}`);
  if (problems.length > lines.length)
    lines.push(
      `\n  - and ${problems.length - lines.length} more. \`wasm-actors inspect\` lists every import`,
    );
  const glued = layout.imports.find(
    (entry) =>
      entry.kind === 'function' && !setup.functions.has(entry.index) && explainGlueImport(entry, layout),
  );
  const glue = glued && explainGlueImport(glued, layout);
  return new ActorError('link_failed', `Cannot link the module:${lines.join('')}${glue ? `\n${glue}` : ''}`);
}

/**
 * Gives the instance's imports, which all come from one module. A function is answered by `imports` if it is there, else by a built-in, else
 * by the parent's handler. `given` has the values of the host's globals.
 */
export function link(
  guest: GuestInstance,
  given: ReadonlyMap<number, Value>,
  definitions: Definitions | undefined,
  sharesImports: boolean,
): WebAssembly.ModuleImports {
  const { layout, setup } = guest;
  const imports: Record<string, unknown> = {};
  const problems = [...setup.problems];
  for (const entry of layout.imports) {
    const { kind, index } = entry;
    if (kind === 'function') {
      const signature = signatureOf(layout, index);
      const bound = setup.functions.has(index);
      const own = bound ? undefined : fromBuiltins(guest, (builtin) => builtin.func(entry, signature));
      const func = own ? guarded(guest, entry, own) : forward(guest, entry, signature);
      imports[externName(kind, index)] = setup.deterministic ? withCanonicalNans(func, signature) : func;
      if (setup.strict && !bound && !own) {
        problems.push(
          `the function ${labelOf(entry)} ${showSignature(signature)} has no answer: give it in imports, or give onImport`,
        );
      }
    } else if (kind === 'global') {
      const type = layout.globals[index] as GlobalType;
      const value = given.get(index) ?? fromBuiltins(guest, (builtin) => builtin.global?.(entry, type));
      if (value === undefined) {
        const advice = isNumeric(type.type) ? 'give it in imports' : 'that type cannot cross between threads';
        problems.push(`the global ${labelOf(entry)} (${type.type}) has no value: ${advice}`);
      } else if (problems.length === 0) {
        imports[externName(kind, index)] = new WebAssembly.Global(
          { value: type.type as 'i32', mutable: type.mutable },
          guest.atBoundary(value as number),
        );
      }
    }
  }
  if (problems.length > 0) throw linkFailure(guest, problems);
  for (const { kind, index, first } of sharesImports ? layout.repeatedImports : [])
    if (kind === 'global') imports[externName(kind, index)] = imports[externName(kind, first)];
  if (definitions) Object.assign(imports, instantiateDefinitions(sharesImports, definitions));
  return imports as WebAssembly.ModuleImports;
}
