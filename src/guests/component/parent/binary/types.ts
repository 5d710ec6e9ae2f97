import { CODES } from '../../../../wasm/binary/types.js';
import type { Primitive } from '../../types.js';
import { readCoreType } from './core-types.js';
import { invalid, unknownCode, unsupported, unsupportedAsync } from './errors.js';
import { checkExternNames, checkUnique, readLabel, readNamed } from './names.js';
import type { ComponentReader } from './reader.js';
import { readAlias, readExternType } from './sorts.js';
import type { Definition, Labelled, TypeReference, TypeSyntax } from './syntax.js';

/** The primitive types, in the order of their codes, which count down from 0x7f. */
// biome-ignore format: one line shows the order
const PRIMITIVES: readonly Primitive[] =
  ['bool', 's8', 'u8', 's16', 'u16', 's32', 'u32', 's64', 'u64', 'f32', 'f64', 'char', 'string'];
const ERROR_CONTEXT = 0x64;
const MAX_FLAGS = 32;

function primitiveOf(code: number): Primitive {
  if (code === ERROR_CONTEXT) throw unsupportedAsync('error-context');
  const primitive = PRIMITIVES[0x7f - code];
  if (!primitive) throw unknownCode('type', code);
  return primitive;
}

/** A reference is a signed number: an index, or the code of a primitive, which is one negative byte. */
function readReference(reader: ComponentReader): TypeReference {
  const first = reader.peek();
  return first >= 0x40 && first < 0x80 ? primitiveOf(reader.byte()) : reader.u32();
}

function readLabelled<T>(reader: ComponentReader, what: string, readType: () => T): Labelled<T>[] {
  const entries = reader.vector(() => ({ name: readLabel(reader), type: readType() }));
  checkUnique(
    entries.map(({ name }) => name),
    what,
  );
  return entries;
}

function nonEmpty<T>(entries: T[], kind: string): T[] {
  if (entries.length === 0) throw invalid(`it defines an empty ${kind}`);
  return entries;
}

function readNames(reader: ComponentReader, kind: 'enum' | 'flags'): TypeSyntax {
  const names = nonEmpty(reader.vector(readLabel), `${kind} type`);
  checkUnique(names, kind === 'enum' ? 'cases' : 'flags');
  if (kind === 'flags' && names.length > MAX_FLAGS) throw invalid(`a type has more than ${MAX_FLAGS} flags`);
  return { kind, names };
}

function readCasePayload(reader: ComponentReader): TypeReference | undefined {
  const type = reader.optional(readReference);
  reader.expect(0, 'end of a case');
  return type;
}

function readFunctionType(reader: ComponentReader): TypeSyntax {
  const params = readLabelled(reader, 'parameters', () => readReference(reader));
  if (reader.accept(0)) return { kind: 'func', params, result: readReference(reader) };
  reader.expect(1, 'form of results');
  if (!reader.accept(0)) throw invalid('a function has named results, which the format no longer allows');
  return { kind: 'func', params, result: undefined };
}

function readResourceType(reader: ComponentReader): TypeSyntax {
  if (reader.peek() === CODES.i64) throw unsupported('64-bit resources', 'Build it for wasm32.');
  reader.expect(CODES.i32, 'representation of a resource');
  return { kind: 'resource', destructor: reader.optional(() => reader.u32()) };
}

function readDeclaration(reader: ComponentReader, within: 'component' | 'instance'): Definition {
  const code = reader.byte();
  if (code === 0) return { kind: 'core type', type: readCoreType(reader) };
  if (code === 1) {
    const type = readType(reader);
    if (type.kind === 'resource') throw invalid('a resource is defined inside a type');
    return { kind: 'type', type };
  }
  if (code === 2) {
    const alias = readAlias(reader);
    const otherSort = alias.kind === 'outer alias' ? 'core type' : 'instance';
    if (alias.kind === 'core export alias' || (alias.sort !== 'type' && alias.sort !== otherSort)) {
      throw invalid(`an alias inside a type refers to a ${alias.sort}`);
    }
    return alias;
  }
  if (code === 4 || (code === 3 && within === 'component')) {
    const { name, item } = readNamed(reader, readExternType);
    return { kind: code === 3 ? 'import' : 'export declaration', name, type: item };
  }
  throw unknownCode(`declaration in the type of ${within === 'instance' ? 'an' : 'a'} ${within}`, code);
}

function readDeclarations(reader: ComponentReader, kind: 'component' | 'instance'): TypeSyntax {
  const declarations = reader.budget.nested(() => reader.vector(() => readDeclaration(reader, kind)));
  checkExternNames(declarations);
  return { kind, declarations };
}

/** Reads an entry of the type section. */
export function readType(reader: ComponentReader): TypeSyntax {
  const code = reader.byte();
  switch (code) {
    case 0x72: {
      const fields = readLabelled(reader, 'fields', () => readReference(reader));
      return { kind: 'record', fields: nonEmpty(fields, 'record') };
    }
    case 0x71: {
      const cases = readLabelled(reader, 'cases', () => readCasePayload(reader));
      return { kind: 'variant', cases: nonEmpty(cases, 'variant') };
    }
    case 0x70:
      return { kind: 'list', element: readReference(reader) };
    case 0x6f:
      return { kind: 'tuple', items: nonEmpty(reader.vector(readReference), 'tuple') };
    case 0x6e:
      return readNames(reader, 'flags');
    case 0x6d:
      return readNames(reader, 'enum');
    case 0x6b:
      return { kind: 'option', element: readReference(reader) };
    case 0x6a:
      return { kind: 'result', ok: reader.optional(readReference), err: reader.optional(readReference) };
    case 0x69:
      return { kind: 'own', index: reader.u32() };
    case 0x68:
      return { kind: 'borrow', index: reader.u32() };
    case 0x67:
      throw unsupported('a list of fixed length', 'Use list<T> or a tuple in its WIT.');
    case 0x66:
      throw unsupportedAsync('a stream');
    case 0x65:
      throw unsupportedAsync('a future');
    case 0x63:
      throw unsupported('a map', 'Use list<tuple<K, V>> in its WIT.');
    case 0x43:
      throw unsupportedAsync('an async function');
    case 0x42:
      return readDeclarations(reader, 'instance');
    case 0x41:
      return readDeclarations(reader, 'component');
    case 0x40:
      return readFunctionType(reader);
    case 0x3f:
      return readResourceType(reader);
    default:
      return { kind: 'primitive', name: primitiveOf(code) };
  }
}
