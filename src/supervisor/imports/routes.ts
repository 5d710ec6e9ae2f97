import type { FunctionMember } from '../../host/declare.js';
import { encodeImportResult } from '../../io/import-result.js';
import { answersFor, type BuiltinName, builtinFor } from '../../protocol/builtins.js';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { type Import, type Layout, labelOf, type Signature, signatureOf } from '../../protocol/layout.js';
import { explainGlueImport } from '../../protocol/toolchains.js';
import { explainMisfit, showSignature, toValues, type Value, zeroOf } from '../../protocol/values.js';
import type { ImportAnswer, ImportCall } from '../types.js';
import type { ImportContext, ImportRoute, StateCell } from './import-route.js';

/** The handler that answers zeros of the right types and keeps the state. */
export function stub<State>(
  state: State,
  call: Pick<ImportCall, 'signature'>,
): { results: Value[]; state: State } {
  return { results: call.signature.results.map(zeroOf), state };
}

/**
 * The error for an import that nothing answers. A route throws it itself, so it is not wrapped as a handler's
 * error.
 */
class Unanswered extends ActorError {}

/** Turns what a route threw into the error that fails the call. */
export function askFailed({ label }: ImportRoute, cause: unknown): ActorError {
  if (cause instanceof Unanswered) return cause;
  return new ActorError('import_failed', `The handler of ${label} threw: ${messageOf(cause)}`, { cause });
}

const wrongAnswer = (label: string, problem: string): ActorError =>
  new ActorError('invalid_response', `The handler of ${label} gave a wrong answer: ${problem}`);

/** Routes an import to `onImport`, or to the stub if there is no handler. */
class HandlerRoute implements ImportRoute {
  readonly effect = true;
  readonly #entry: Import;
  readonly #signature: Signature;
  readonly #layout: Layout;
  readonly #builtins: readonly BuiltinName[];
  #warned = false;

  constructor(entry: Import, layout: Layout, builtins: readonly BuiltinName[]) {
    this.#entry = entry;
    this.#signature = signatureOf(layout, entry.index);
    this.#layout = layout;
    this.#builtins = builtins;
  }

  get label(): string {
    return labelOf(this.#entry);
  }

  ask(frame: ImportContext, args: unknown[]): unknown {
    const { cell, handler, context, recorder } = frame.handlerSettings;
    const { module, name } = this.#entry;
    const call = {
      module,
      name,
      args: args as Value[],
      signature: this.#signature,
      actor: frame.createAccessor(),
    };
    recorder?.annotate(call);
    if (handler) return handler(cell.state, call, context);
    this.#checkStubAllowed();
    return stub(cell.state, call);
  }

  accept(answer: unknown, cell: StateCell): Value[] | ActorError {
    if (typeof answer !== 'object' || answer === null || Array.isArray(answer)) {
      return wrongAnswer(this.label, `expected { results, state }, but got ${show(answer)}`);
    }
    const given = answer as ImportAnswer<unknown>;
    const results = toValues(this.#signature.results, given.results);
    if (!results)
      return wrongAnswer(this.label, explainMisfit(this.#signature.results, given.results, 'result'));
    if (given.state !== undefined || 'state' in given) cell.state = given.state;
    return results;
  }

  /** Throws where an answer of zeros would mislead the guest, and otherwise warns once. */
  #checkStubAllowed(): void {
    const entry = this.#entry;
    const glue = explainGlueImport(entry, this.#layout);
    if (glue) throw new Unanswered('import_failed', glue);
    // A C library takes zero for success, so the stub would hide that the function is missing.
    if (this.#builtins.some((builtin) => answersFor(builtin, entry.module))) {
      throw new Unanswered(
        'import_failed',
        `No built-in implements the import ${this.label} ${showSignature(this.#signature)}. Give it in imports, or give onImport`,
      );
    }
    if (this.#warned) return;
    this.#warned = true;
    const builtin = builtinFor(entry, this.#layout);
    const skips = entry.name.startsWith('invoke_') ? ', and the function that it should call is skipped' : '';
    const advice = builtin
      ? `Give builtins: ['${builtin}']`
      : 'Give imports or onImport, or `onImport: stub` if that is meant';
    process.emitWarning(`The import ${this.label} has no handler, so it answers zeros${skips}. ${advice}`, {
      type: 'ActorWarning',
      code: 'WASM_ACTORS_STUB',
    });
  }
}

/** Routes an import to a function of `imports`, which answers with bare values and has no state. */
function memberRoute(
  entry: Import,
  { results: types }: Signature,
  { call, effect, returns }: FunctionMember,
): ImportRoute {
  const label = labelOf(entry);
  return {
    label,
    effect,
    ask: (_, args) => call(...args),
    accept(answer) {
      if (returns) {
        const expected = `expected ${returns === 'bytes' ? 'bytes' : 'a string'} or null`;
        return (
          encodeImportResult(returns, answer) ?? wrongAnswer(label, `${expected}, but got ${show(answer)}`)
        );
      }
      const given = types.length > 1 ? answer : types.length === 1 ? [answer] : [];
      return toValues(types, given) ?? wrongAnswer(label, explainMisfit(types, given, 'result'));
    },
  };
}

/** Returns the route of each imported function, by function index. */
export function routesFor(
  layout: Layout,
  members: ReadonlyMap<number, FunctionMember | undefined>,
  builtins: readonly BuiltinName[],
): ImportRoute[] {
  return layout.imports
    .filter(({ kind }) => kind === 'function')
    .map((entry) => {
      const member = members.get(entry.index);
      return member
        ? memberRoute(entry, signatureOf(layout, entry.index), member)
        : new HandlerRoute(entry, layout, builtins);
    });
}
