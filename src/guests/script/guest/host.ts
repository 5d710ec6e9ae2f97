import { decodeValue } from '../values/decode.js';
import { encodeArguments, UnsupportedValue } from '../values/encode.js';
import { type EncodedValue, MARK } from '../values/format.js';
import { native } from './native.js';

const MAX_NAME_LENGTH = 1024;

/** Calls an import. `label` names it in errors. */
export function callImport(module: string, name: string, args: unknown[], label?: string): unknown {
  if (module.length + name.length > MAX_NAME_LENGTH)
    throw new TypeError(`The name of an import may have at most ${MAX_NAME_LENGTH} characters`);
  let encoded: EncodedValue;
  try {
    encoded = encodeArguments(args);
  } catch (error) {
    if (!(error instanceof UnsupportedValue)) throw error;
    throw new TypeError(
      `Cannot call ${label ?? `host.${module}.${name}`}: args${error.path} ${error.problem}`,
    );
  }
  const bytes = encoded.length > 1 ? (encoded[1]?.buffer as ArrayBuffer) : undefined;
  const text = native('import', module, name, encoded[0], bytes) as string | undefined;
  if (text === undefined) return undefined;
  return decodeValue(text, text[0] === MARK ? (native('answerBytes') as Uint8Array | undefined) : undefined);
}

/**
 * An object that has a member of every name, made on first use. The exceptions are the names by which the language
 * probes an object, so that awaiting or printing it calls no import.
 */
function membersByName<T>(make: (name: string) => T): Readonly<Record<string, T>> {
  const members: Record<string, T> = Object.create(null);
  return new Proxy(Object.freeze(Object.create(null)), {
    get(_, name) {
      if (typeof name !== 'string' || name === 'then' || name === 'toJSON') return undefined;
      members[name] ??= make(name);
      return members[name];
    },
  });
}

/** `host.MODULE.NAME(...args)` calls an import. It blocks until the handler has answered, and gives the answer. */
export const host = membersByName((module) =>
  membersByName(
    (name) =>
      (...args: unknown[]) =>
        callImport(module, name, args),
  ),
);
