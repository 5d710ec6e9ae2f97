import { ActorError, Exhausted, messageOf } from '../../protocol/errors.js';
import type { Extern, Layout } from '../../protocol/layout.js';
import { moduleNameOf } from '../../protocol/linked.js';

const SHOWN_FRAMES = 20;
// The limit leaves room for the library's own frames above those of the guest.
Error.stackTraceLimit = SHOWN_FRAMES + 10;

/** The binary, in hex, of `(module (func unreachable) (start 0))`. */
const TRAPPING_MODULE = '0061736d01000000010401600000030201000801000a05010300000b';

function makeTrap(): unknown {
  try {
    return new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(TRAPPING_MODULE, 'hex')));
  } catch (trap) {
    return trap;
  }
}

const TRAP = makeTrap();

/**
 * Unwinds the guest's stack. It throws a real trap, because `catch_all` stops any error made in JavaScript but lets
 * a trap pass.
 */
export function unwind(): never {
  throw TRAP;
}

/**
 * Formats the guest's frames from an error's stack. Code offsets are left out, because they count in the rewritten
 * module and would mislead a debugger.
 */
function guestStack(error: Error, layout: Layout): string {
  const frames = String(error.stack).matchAll(/^ +at (?:(.*) \()?wasm:\/\/.*:wasm-function\[(\d+)\]/gm);
  return [...frames]
    .slice(0, SHOWN_FRAMES)
    .map(([, known, index]) => `\n    at ${describeFrame(layout, known, Number(index))}`)
    .join('');
}

const exportedName = (exports: readonly Extern[], func: number): string | undefined =>
  exports.find(({ kind, index }) => kind === 'function' && index === func)?.name;

/** `known` is the engine's name for the function. In a linked program it begins with the name of the module. */
function describeFrame(layout: Layout, known: string | undefined, func: number): string {
  let place = `function ${func}`;
  let name = known ?? exportedName(layout.exports, func);
  const [moduleName, ...rest] = known?.split('.') ?? [];
  for (const [position, { exports, firstFunction }] of layout.linked?.entries() ?? []) {
    if (moduleNameOf(position) !== moduleName) continue;
    place += ` of core instance ${position}`;
    name = rest.join('.') || exportedName(exports, firstFunction + func);
  }
  return name === undefined ? place : `${name} (${place})`;
}

export const isStackOverflow = (thrown: unknown): boolean =>
  thrown instanceof RangeError && /call stack/.test(thrown.message);

/** Turns whatever a command threw into the error that its caller gets. */
export function toFailure(thrown: unknown, layout: Layout): ActorError {
  if (thrown instanceof ActorError) return thrown;
  if (!(thrown instanceof Error)) {
    return new ActorError('wasm_trap', 'The guest trapped: it threw an exception and did not catch it');
  }
  const stack = guestStack(thrown, layout);
  if (thrown instanceof WebAssembly.RuntimeError) {
    return new ActorError('wasm_trap', `The guest trapped: ${thrown.message}${stack}`);
  }
  if (thrown instanceof RangeError) {
    return isStackOverflow(thrown)
      ? new Exhausted('stack', `The guest trapped: stack overflow (call stack exhausted)${stack}`)
      : new Exhausted(
          'memory',
          `The process is out of memory or address space (${thrown.message}). ` +
            'Each wasm memory reserves up to 10 GiB of addresses: stop some actors, or raise `ulimit -v`',
        );
  }
  if (thrown instanceof TypeError && /type incompatibility|invalid type/.test(thrown.message)) {
    return new ActorError(
      'unsupported_feature',
      `The guest called an import with v128 or reference types, which cannot cross between threads${stack}`,
    );
  }
  return new ActorError('wasm_trap', `The guest trapped: ${messageOf(thrown)}${stack}`);
}
