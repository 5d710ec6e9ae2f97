import { ActorError, show } from '../../../../protocol/errors.js';
import type { Runtime } from '../runtime.js';

const SINGLE_BASE = 'N10__cxxabiv120__si_class_type_infoE';
const MAX_BASES = 64;
const SIMPLE = new Map(
  Object.entries({ i: 'int', j: 'unsigned', l: 'long', x: 'long long', d: 'double', PKc: 'const char*' }),
);

/**
 * The mangled name of a type. A `std::type_info` holds a table of virtual functions, that name and, for some
 * classes, a base.
 */
const nameOf = (runtime: Runtime, type: number): string =>
  runtime.stringForMessage(runtime.loadWord(type + runtime.word));

export const isPointer = (runtime: Runtime, type: number): boolean => nameOf(runtime, type).startsWith('P');

/** Demangles plain and qualified names, and leaves others as they are. */
function demangle(mangled: string): string {
  let rest = mangled.replace(/^N(.*)E$/, '$1').replace(/^St/, '3std');
  const parts: string[] = [];
  for (let digits = /^\d+/.exec(rest); digits; digits = /^\d+/.exec(rest)) {
    const end = digits[0].length + Number(digits[0]);
    parts.push(rest.slice(digits[0].length, end));
    rest = rest.slice(end);
  }
  return rest === '' ? parts.join('::') : (SIMPLE.get(mangled) ?? mangled);
}

/** Calls `what()` on an object whose class descends from `std::exception` by single inheritance. */
function reasonOf(runtime: Runtime, object: number, type: number): string | undefined {
  const { word } = runtime;
  for (let at = type, left = MAX_BASES; left > 0; at = runtime.loadWord(at + 2 * word), left--) {
    if (nameOf(runtime, at) === 'St9exception') {
      // In the table of virtual functions, `what` comes after the two destructors.
      const what = runtime.loadWord(runtime.loadWord(object) + 2 * word);
      return runtime.stringForMessage(runtime.callPointer(what, object));
    }
    const kind = runtime.loadWord(runtime.loadWord(at) - word);
    if (nameOf(runtime, kind) !== SINGLE_BASE) break;
  }
  return undefined;
}

/** Describes a thrown object for a message, with its type and reason as far as they can be read. */
export function describe(runtime: Runtime, object: number, type: number): string {
  let text = 'a C++ exception';
  try {
    text += ` of type ${demangle(nameOf(runtime, type))}`;
    const reason = reasonOf(runtime, object, type);
    if (reason !== undefined) text += ` (${show(reason)})`;
  } catch (error) {
    if (!(error instanceof ActorError && error.code === 'out_of_bounds')) throw error;
  }
  return text;
}
