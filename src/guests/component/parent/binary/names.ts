import { invalid, unknownCode, unsupported } from './errors.js';
import { MAX_NAME_BYTES } from './limits.js';
import type { ComponentReader } from './reader.js';
import type { Definition } from './syntax.js';

const LABEL =
  '(?:[a-z][0-9a-z]*|[A-Z][0-9A-Z]*)(?:-(?=[0-9a-zA-Z])[0-9]*(?:[a-z][0-9a-z]*|[A-Z][0-9A-Z]*)?)*';
const WORDS = '[a-z][0-9a-z]*(?:-[0-9a-z]+)*';
const NUMBER = '(?:0|[1-9][0-9]*)';
const IDENTIFIERS = '[0-9A-Za-z-]+(?:\\.[0-9A-Za-z-]+)*';
const VERSION = `${NUMBER}\\.${NUMBER}\\.${NUMBER}(?:-${IDENTIFIERS})?(?:\\+${IDENTIFIERS})?`;

const IS_LABEL = new RegExp(`^${LABEL}$`);
const IS_INTERFACE = new RegExp(`^${WORDS}:${WORDS}/${LABEL}(?:@${VERSION})?$`);
const IS_MEMBER = new RegExp(`^(?:\\[constructor\\]${LABEL}|\\[(?:method|static)\\]${LABEL}\\.${LABEL})$`);

const Attribute = { Implements: 0, VersionSuffix: 1, ExternalId: 2 } as const;
const HAS_ATTRIBUTES = 2;

/** Quotes a name from the binary for an error message. */
export const quote = (name: string) => JSON.stringify(name.length > 200 ? `${name.slice(0, 200)}…` : name);

function readBoundedName(reader: ComponentReader): string {
  const name = reader.name();
  if (name.length > MAX_NAME_BYTES) throw invalid(`a name is longer than ${MAX_NAME_BYTES} bytes`);
  return name;
}

/** Reads the name of a field, a case, a flag or a parameter. */
export function readLabel(reader: ComponentReader): string {
  const name = readBoundedName(reader);
  if (!IS_LABEL.test(name)) throw invalid(`the name ${quote(name)} is not in kebab case`);
  return name;
}

/** Reads the name of an import or an export, and then what `readItem` reads. */
export function readNamed<T extends { readonly sort: string }>(
  reader: ComponentReader,
  readItem: (reader: ComponentReader) => T,
): { name: string; item: T } {
  const form = reader.byte();
  if (form > HAS_ATTRIBUTES) throw unknownCode('form of name', form);
  const name = readBoundedName(reader);
  if (![IS_LABEL, IS_INTERFACE, IS_MEMBER].some((pattern) => pattern.test(name))) {
    throw invalid(`${quote(name)} is not a valid name for an import or an export`);
  }
  const attributes = form === HAS_ATTRIBUTES ? reader.vector(readAttribute) : [];
  if (new Set(attributes).size < attributes.length) throw invalid(`${quote(name)} repeats an attribute`);
  const item = readItem(reader);
  if (attributes.includes(Attribute.Implements) && !(item.sort === 'instance' && IS_LABEL.test(name))) {
    throw invalid(`${quote(name)} implements an interface, which only an instance with a plain name can`);
  }
  return { name, item };
}

/** Checks an attribute of a name, and gives its kind. Attributes have no effect on linking. */
function readAttribute(reader: ComponentReader): number {
  const kind = reader.byte();
  if (kind === Attribute.VersionSuffix) {
    throw unsupported('canonical interface names', 'Build it with full versions in its names.');
  }
  if (kind > Attribute.ExternalId) throw unknownCode('attribute', kind);
  const value = readBoundedName(reader);
  if (kind === Attribute.Implements && !IS_INTERFACE.test(value)) {
    throw invalid(`${quote(value)} is not the name of an interface`);
  }
  return kind;
}

/** Names that have the same key could collide in some language, so one scope may hold only one of them. */
function uniquenessKey(name: string): string {
  const key = name.toLowerCase().replace(/^\[(method|static)\]/, '');
  const [resource, member] = key.split('.');
  return resource === member ? (resource as string) : key;
}

/** Refuses `names` if two of them conflict. `what` is a plural, such as "fields". */
export function checkUnique(names: readonly string[], what: string, keyOf = uniquenessKey): void {
  const seen = new Set<string>();
  for (const name of names) {
    const key = keyOf(name);
    if (seen.has(key)) throw invalid(`two ${what} are named ${quote(name)}`);
    seen.add(key);
  }
}

/** Refuses `names` if two of them are the same string. */
export const checkDistinct = (names: readonly string[], what: string) =>
  checkUnique(names, what, (name) => name);

/** Refuses a component, or the type of a component or an instance, whose imports or exports conflict. */
export function checkExternNames(definitions: readonly Definition[]): void {
  const imports: string[] = [];
  const exports: string[] = [];
  for (const definition of definitions) {
    if (definition.kind === 'import') imports.push(definition.name);
    if (definition.kind === 'export' || definition.kind === 'export declaration')
      exports.push(definition.name);
  }
  checkUnique(imports, 'imports');
  checkUnique(exports, 'exports');
}
