import { ActorError, messageOf, show } from '../protocol/errors.js';
import { type Layout, type Signature, signatureOf } from '../protocol/layout.js';
import { explainMisfit, showSignature, toValues, type Value, zeroOf } from '../protocol/values.js';
import type { StateCell } from './request.js';
import type { ImportAnswer, ImportCall, ImportHandler, StartOptions } from './types.js';

/** The handler that answers zeros of the right types and keeps the state. */
export function stub<State>(
  state: State,
  call: Pick<ImportCall, 'signature'>,
): { results: Value[]; state: State } {
  return { results: call.signature.results.map(zeroOf), state };
}

/** An imported function. */
export interface Route {
  readonly module: string;
  readonly name: string;
  readonly signature: Signature;
}

export const labelOf = ({ module, name }: { module: string; name: string }): string =>
  show(`${module}.${name}`);

/** The routes by function index. Fails if the options leave an import without an answer. */
export function link(layout: Layout, options: StartOptions): Route[] {
  const routes: Route[] = [];
  const problems: string[] = [];
  for (const entry of layout.imports) {
    const { kind, module, name, index } = entry;
    if (kind === 'global') problems.push(`the global ${labelOf(entry)} has no value`);
    if (kind !== 'function') continue;
    const signature = signatureOf(layout, index);
    routes.push({ module, name, signature });
    if (options.strict && !options.onImport) {
      problems.push(
        `the function ${labelOf(entry)} ${showSignature(signature)} has no handler: give onImport`,
      );
    }
  }
  if (problems.length === 0) return routes;
  throw new ActorError(
    'link_failed',
    `Cannot link the module:${problems.map((line) => `\n  - ${line}`).join('')}`,
  );
}

/** The handler of an actor that was given none. */
export function warningStub(): ImportHandler {
  const warned = new Set<string>();
  return (state, call) => {
    const key = `${call.module}.${call.name}`;
    if (!warned.has(key)) {
      warned.add(key);
      process.emitWarning(
        `The import ${labelOf(call)} has no handler, so it answers zeros. Give onImport, or \`onImport: stub\` if that is meant`,
        { type: 'ActorWarning', code: 'WASM_ACTORS_STUB' },
      );
    }
    return stub(state, call);
  };
}

export function handlerFailed(route: Route, cause: unknown): ActorError {
  return new ActorError('import_failed', `The handler of ${labelOf(route)} threw: ${messageOf(cause)}`, {
    cause,
  });
}

/** The results in a handler's answer, whose state is then in `cell`. A wrong answer changes nothing. */
export function accept(route: Route, answer: unknown, cell: StateCell): Value[] | ActorError {
  let problem: string;
  if (typeof answer === 'object' && answer !== null && !Array.isArray(answer)) {
    const given = answer as ImportAnswer<unknown>;
    const results = toValues(route.signature.results, given.results);
    if (results) {
      if (given.state !== undefined || 'state' in given) cell.state = given.state;
      return results;
    }
    problem = explainMisfit(route.signature.results, given.results, 'result');
  } else {
    problem = `expected { results, state }, but got ${show(answer)}`;
  }
  return new ActorError(
    'invalid_response',
    `The handler of ${labelOf(route)} gave a wrong answer: ${problem}`,
  );
}
