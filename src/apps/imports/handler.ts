import { showSignature } from '../../protocol/values.js';
import type { ImportCall, ImportHandler } from '../../supervisor/types.js';
import { currentTurn, type Turn } from '../../system/turn/turn.js';
import { GUI_IMPORTS, nativeCall } from '../gui/index.js';
import type { AppState } from '../state.js';
import type { AppImport, ImportServices } from './app-import.js';
import { CONNECTIONS } from './connections.js';
import { MESSAGING } from './messaging.js';
import { SENSORS } from './sensors.js';
import { TIMERS } from './timers.js';

const FUNCTIONS = new Map<string, AppImport>([
  ...Object.entries({ ...MESSAGING, ...TIMERS, ...SENSORS, ...CONNECTIONS }),
  ...GUI_IMPORTS.map((name): [string, AppImport] => [
    name,
    [3, 0, ({ state, memory }, func, argv, argc) => nativeCall(state.screen, name, func, argv, argc, memory)],
  ]),
]);

const isI32 = (type: string): boolean => type === 'i32';
const acted = new WeakSet<Turn>();

/** True if the app has called one of the framework's imports during this turn. */
export const hasActed = (turn: Turn): boolean => acted.has(turn);

/**
 * Looks up the framework function for an import call. Throws if the app declared it with the wrong signature.
 */
function find({ module, name, signature }: ImportCall): AppImport | undefined {
  const found = module === 'env' ? (FUNCTIONS.get(name) ?? FUNCTIONS.get(name.replace(/^_/, ''))) : undefined;
  if (!found) return undefined;
  const { params, results } = signature;
  if (
    params.length === found[0] &&
    results.length === found[1] &&
    params.every(isI32) &&
    results.every(isI32)
  )
    return found;
  const expected = showSignature({
    params: Array(found[0]).fill('i32'),
    results: Array(found[1]).fill('i32'),
  });
  throw new Error(`the app imports it as ${showSignature(signature)}, but it is ${expected}`);
}

/**
 * Creates the import handler that implements the app framework. Other imports go to the user's `fallback`
 * handler, whose own state is kept in `state.host`.
 */
export function createHandler(
  services: ImportServices,
  fallback: ImportHandler | undefined,
): ImportHandler<AppState> {
  return async (state, call, context) => {
    const found = find(call);
    if (!found) {
      if (!fallback) throw new Error('neither the app framework nor its C library has such a function');
      const answer = await fallback(state.host, call, context);
      if (Object(answer) === answer && 'state' in answer) state.host = answer.state;
      return { results: answer?.results };
    }
    const [, results, run] = found;
    const turn = currentTurn();
    if (!turn) throw new Error('its call has ended');
    if (!acted.has(turn)) services.prune(turn.operation.name, state);
    acted.add(turn);
    const [a = 0, b = 0, c = 0, d = 0] = call.args.map((arg) => Number(arg) >>> 0);
    const result = await run({ state, memory: call.actor.memory, turn, services }, a, b, c, d);
    return { results: results === 1 ? [Number(result)] : [] };
  };
}
