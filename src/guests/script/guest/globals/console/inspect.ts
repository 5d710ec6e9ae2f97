/* Shows any value as text, in the manner of Node's `util.inspect`. It calls no getter of the value's own. */
import { ownFrames } from './frames.js';

const LINE_WIDTH = 80;
const MAX_ITEMS = 100;
const MAX_STRING_LENGTH = 10_000;

/** The parts of an object's text: what precedes the brackets, the brackets, and the items within them. */
interface Outline {
  prefix: string;
  brackets: '{}' | '[]';
  items: (show: (value: unknown) => string) => string[];
  /** True if the prefix says all, so that empty brackets are left out. */
  bare?: boolean;
}

/** `depth` is how many levels of nested objects are shown. */
export const inspect = (value: unknown, depth = 2): string => format(value, depth, []);

function format(value: unknown, depth: number, parents: object[]): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (Object(value) !== value) return Object.is(value, -0) ? '-0' : String(value);
  const object = value as object;
  if (parents.includes(object)) return '[Circular]';
  try {
    return formatObject(object, depth, parents);
  } catch {
    // A proxy may throw, and so does an object that only inherits from a built-in class. Logging must not fail a call.
    return '[Object: cannot be shown]';
  }
}

function formatObject(object: object, depth: number, parents: object[]): string {
  const name = constructorName(object);
  const { prefix, brackets, items, bare } = outlineOf(object, name);
  const keys = shownKeys(object);
  if (bare && keys.length === 0) return prefix;
  const show = (item: unknown) => (depth < 0 ? '' : format(item, depth - 1, [...parents, object]));
  const parts = [...items(show), ...keys.slice(0, MAX_ITEMS).map((key) => formatProperty(object, key, show))];
  if (keys.length > MAX_ITEMS) parts.push(more(keys.length - MAX_ITEMS));
  if (depth < 0 && parts.length > 0) return `[${name ?? 'Object: null prototype'}]`;
  return layOut(prefix ? `${prefix} ` : '', brackets, parts, parents.length);
}

function quote(text: string): string {
  const mark = ["'", '"', '`'].find((each) => !text.includes(each)) ?? "'";
  const escaped = JSON.stringify(text.slice(0, MAX_STRING_LENGTH)).slice(1, -1).replaceAll('\\"', '"');
  const rest =
    text.length > MAX_STRING_LENGTH ? `... ${text.length - MAX_STRING_LENGTH} more characters` : '';
  return `${mark}${escaped.replaceAll(mark, `\\${mark}`)}${mark}${rest}`;
}

function constructorName(object: object): string | undefined {
  const prototype: { constructor?: { name?: unknown } } | null = Object.getPrototypeOf(object);
  return prototype ? String(prototype.constructor?.name || 'Object') : undefined;
}

const more = (count: number) => `... ${count} more item${count === 1 ? '' : 's'}`;

function firstItems<T>(items: Iterable<T>, count: number, show: (item: T) => string): string[] {
  const shown: string[] = [];
  for (const item of items) {
    if (shown.length === MAX_ITEMS) return [...shown, more(count - MAX_ITEMS)];
    shown.push(show(item));
  }
  return shown;
}

const isList = (object: object): object is unknown[] =>
  Array.isArray(object) || (ArrayBuffer.isView(object) && !(object instanceof DataView));

function outlineOf(object: object, name: string | undefined): Outline {
  const bare = (prefix: string): Outline => ({ prefix, brackets: '{}', items: () => [], bare: true });
  const braces = (prefix: string, items: Outline['items']): Outline => ({ prefix, brackets: '{}', items });
  if (isList(object)) {
    const prefix = name === 'Array' ? '' : `${name}(${object.length})`;
    return { prefix, brackets: '[]', items: (show) => firstItems(object, object.length, show) };
  }
  if (typeof object === 'function') {
    if (/^class\b/.test(Function.prototype.toString.call(object)))
      return bare(`[class ${object.name || '(anonymous)'}]`);
    return bare(`[${name}${object.name ? `: ${object.name}` : ' (anonymous)'}]`);
  }
  if (object instanceof Error) return bare(formatError(object));
  if (object instanceof Date)
    return bare(Number.isNaN(object.getTime()) ? 'Invalid Date' : object.toISOString());
  if (object instanceof RegExp) return bare(String(object));
  if ([Number, String, Boolean, BigInt, Symbol].some((type) => object instanceof type)) {
    return bare(`[${name}: ${inspect(object.valueOf())}]`);
  }
  if (object instanceof Set)
    return braces(`${name}(${object.size})`, (show) => firstItems(object, object.size, show));
  if (object instanceof Map) {
    return braces(`${name}(${object.size})`, (show) =>
      firstItems(object, object.size, ([key, item]) => `${show(key)} => ${show(item)}`),
    );
  }
  if (object instanceof ArrayBuffer) return braces(`${name}`, () => [`byteLength: ${object.byteLength}`]);
  // These keep their contents out of sight. They go by name, as a test for the class would load it.
  if (name === 'URL') return bare(`URL { ${quote(String(object))} }`);
  if ((name === 'URLSearchParams' || name === 'Headers') && Symbol.iterator in object) {
    const pairs = [...(object as Iterable<[string, string]>)];
    return braces(name, (show) =>
      firstItems(pairs, pairs.length, ([key, item]) => `${show(key)} => ${show(item)}`),
    );
  }
  return braces(name === 'Object' ? '' : (name ?? '[Object: null prototype]'), () => []);
}

/** The engine's `stack` holds only the frames, unless the script has replaced it. */
function formatError(error: Error): string {
  const heading = Error.prototype.toString.call(error);
  const stack = ownFrames(error.stack);
  if (stack === '') return `[${heading}]`;
  return stack.startsWith(heading) ? stack : `${heading}\n${stack}`;
}

function shownKeys(object: object): PropertyKey[] {
  // Listing the keys of a long array would take far longer than showing its first items.
  if (object instanceof String || (isList(object) && object.length > MAX_ITEMS)) return [];
  if (/^URL(SearchParams)?$/.test(constructorName(object) ?? '')) return [];
  return Reflect.ownKeys(object).filter((key) => {
    if (isList(object) && typeof key === 'string' && /^\d+$/.test(key)) return false;
    const isErrorDetail = object instanceof Error && (key === 'cause' || key === 'errors');
    return isErrorDetail || Object.prototype.propertyIsEnumerable.call(object, key);
  });
}

function formatProperty(object: object, key: PropertyKey, show: (value: unknown) => string): string {
  const { value, get, set, enumerable } = Object.getOwnPropertyDescriptor(object, key) ?? {};
  const name = String(key);
  const label =
    typeof key === 'symbol' || !enumerable ? `[${name}]` : /^[a-z_]\w*$/i.test(name) ? name : quote(name);
  const accessors = [get && 'Getter', set && 'Setter'].filter(Boolean).join('/');
  return `${label}: ${accessors ? `[${accessors}]` : show(value)}`;
}

/** Puts the parts on one line if they fit. Otherwise each has its own line, but short items of a list share lines. */
function layOut(prefix: string, [open, close]: string, parts: string[], level: number): string {
  if (parts.length === 0) return `${prefix}${open}${close}`;
  const width = LINE_WIDTH - 2 * level;
  const line = `${prefix}${open} ${parts.join(', ')} ${close}`;
  if (line.length <= width && !line.includes('\n')) return line;
  const sharesLines = open === '[' && parts.every((part) => part.length <= 20 && !part.includes('\n'));
  const lines: string[] = [];
  for (const part of parts) {
    const joined = `${lines.at(-1)}, ${part}`;
    if (sharesLines && lines.length > 0 && joined.length + 3 <= width) lines[lines.length - 1] = joined;
    else lines.push(part);
  }
  return `${prefix}${open}\n  ${lines.join(',\n').replaceAll('\n', '\n  ')}\n${close}`;
}
