import { ActorError, show } from '../../protocol/errors.js';
import type { Method, Operation } from '../operation.js';

const KIND_NAME = /^[A-Za-z0-9_][\w.-]{0,63}$/;

/** Returns `kind` if a kind may have that name, and throws otherwise. */
export function checkKindName(kind: unknown): string {
  if (typeof kind === 'string' && KIND_NAME.test(kind)) return kind;
  throw new ActorError(
    'invalid_args',
    `A kind's name must be 1 to 64 letters, digits, "_", "." or "-", and start with neither "." nor "-", but is ${show(kind)}`,
  );
}

/** The KIND of a name of the form KIND:ID. The id may hold further colons. */
export function kindInName(name: string): string | undefined {
  const colon = name.indexOf(':');
  if (colon < 0 || colon === name.length - 1) return undefined;
  const kind = name.slice(0, colon);
  return KIND_NAME.test(kind) ? kind : undefined;
}

/** Calls, and the operations that prepare a call's arguments. An operation that only reads is not among them. */
const CALLING_METHODS: ReadonlySet<Method> = new Set<Method>([
  'call',
  'export',
  'ccall',
  'send',
  'schedule',
  'malloc',
  'write',
  'writeString',
  'setGlobal',
]);

/** Whether an operation creates a kind's actor that is missing, and upgrades one whose code is out of date. */
export const needsDeployedCode = ({ method, name }: Operation): boolean =>
  CALLING_METHODS.has(method) && kindInName(name) !== undefined;
