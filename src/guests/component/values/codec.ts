import { show } from '../../../protocol/errors.js';
import { propertyNames } from '../names.js';
import type { Field, WitType } from '../types.js';
import { type Cases, casesOf } from './cases.js';
import { flagsFromBits, flagsToBits } from './flags.js';
import { OBJECT_SIZE, SLOT_SIZE } from './limits.js';
import { Misfit, type Reader, type Writer, within } from './packing.js';
import { checkBytes, checkString, misfit, SCALARS, type Scalar } from './scalars.js';

/** Packs the JavaScript values of one type, and unpacks them. `write` throws a `Misfit` for a value of another type. */
export interface Codec {
  write(writer: Writer, value: unknown): void;
  read(reader: Reader): unknown;
}

const LISTED_NAMES = 12;
const TAGGED_KEYS = new Set(['tag', 'val']);

const listOf = (names: readonly string[]): string =>
  names.slice(0, LISTED_NAMES).map(show).join(', ') + (names.length > LISTED_NAMES ? ', …' : '');

/** Checks that a value is an object whose properties are all among `keys`, so that a misspelled one is noticed. */
function checkObject(value: unknown, keys: ReadonlySet<string>): asserts value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null || Symbol.iterator in value)
    throw misfit(`an object with ${listOf([...keys])}`, value);
  for (const key in value)
    if (!keys.has(key))
      throw within(`.${key.slice(0, 80)}`, new Misfit(`is not one of ${listOf([...keys])}`));
}

/** Reads a property, but takes what every object inherits, such as `toString`, for a missing one. */
function propertyOf(object: Record<string, unknown>, key: string): unknown {
  const value = object[key];
  return typeof value === 'function' && !Object.hasOwn(object, key) ? undefined : value;
}

const scalarCodec = ({ size, check, read, write }: Scalar): Codec => ({
  write(writer, value) {
    check(value);
    const offset = writer.reserve(size);
    write(writer.view, offset, value as never);
  },
  read: (reader) => read(reader.view, reader.skip(size)),
});

const STRING: Codec = {
  write(writer, value) {
    checkString(value);
    writer.count(OBJECT_SIZE);
    writer.string(value);
  },
  read: (reader) => reader.string(),
};

const BYTES: Codec = {
  write(writer, value) {
    checkBytes(value);
    writer.count(OBJECT_SIZE);
    writer.bytes(value);
  },
  read: (reader) => reader.bytes(),
};

const listCodec = (element: Codec): Codec => ({
  write(writer, value) {
    if (!Array.isArray(value)) throw misfit('an array', value);
    const { length } = value;
    writer.count(OBJECT_SIZE + SLOT_SIZE * length);
    writer.unsigned(length);
    let at = 0;
    try {
      for (; at < length; at++) element.write(writer, value[at]);
    } catch (thrown) {
      throw within(`[${at}]`, thrown);
    }
  },
  read(reader) {
    const length = reader.unsigned();
    const list: unknown[] = [];
    try {
      while (list.length < length) list.push(element.read(reader));
    } catch (thrown) {
      throw within(`[${list.length}]`, thrown);
    }
    return list;
  },
});

const tupleCodec = (items: readonly Codec[]): Codec => ({
  write(writer, value) {
    if (!Array.isArray(value)) throw misfit(`an array of ${items.length}`, value);
    if (value.length !== items.length)
      throw new Misfit(`must have ${items.length} items, but has ${value.length}`);
    writer.count(OBJECT_SIZE + SLOT_SIZE * items.length);
    let at = 0;
    try {
      for (; at < items.length; at++) (items[at] as Codec).write(writer, value[at]);
    } catch (thrown) {
      throw within(`[${at}]`, thrown);
    }
  },
  read(reader) {
    const tuple: unknown[] = [];
    try {
      for (const item of items) tuple.push(item.read(reader));
    } catch (thrown) {
      throw within(`[${tuple.length}]`, thrown);
    }
    return tuple;
  },
});

function recordCodec(fields: readonly Field[]): Codec {
  const keys = propertyNames(fields.map(({ name }) => name));
  const known = new Set(keys);
  const codecs = fields.map(({ type }) => codecOf(type));
  return {
    write(writer, value) {
      checkObject(value, known);
      writer.count(OBJECT_SIZE + SLOT_SIZE * keys.length);
      let at = 0;
      try {
        for (; at < keys.length; at++)
          (codecs[at] as Codec).write(writer, propertyOf(value, keys[at] as string));
      } catch (thrown) {
        throw within(`.${keys[at]}`, thrown);
      }
    },
    read(reader) {
      const record: Record<string, unknown> = {};
      let at = 0;
      try {
        for (; at < keys.length; at++) record[keys[at] as string] = (codecs[at] as Codec).read(reader);
      } catch (thrown) {
        throw within(`.${keys[at]}`, thrown);
      }
      return record;
    },
  };
}

function flagsCodec(keys: readonly string[]): Codec {
  const known = new Set(keys);
  return {
    write(writer, value) {
      checkObject(value, known);
      for (const key of keys) {
        const flag = propertyOf(value, key);
        if (flag !== undefined && typeof flag !== 'boolean')
          throw within(`.${key}`, misfit('a boolean', flag));
      }
      writer.count(OBJECT_SIZE + SLOT_SIZE * keys.length);
      writer.unsigned(flagsToBits(keys, value));
    },
    read: (reader) => flagsFromBits(keys, reader.unsigned()),
  };
}

function unknownCase({ form, names }: Cases, value: unknown): unknown {
  const expected = `one of ${listOf(names)}`;
  if (form === 'name') return misfit(expected, value);
  if (typeof value !== 'object' || value === null)
    return misfit(`{ tag, val }, whose tag is ${expected}`, value);
  return within('.tag', misfit(expected, (value as { tag?: unknown }).tag));
}

function choiceCodec(cases: Cases): Codec {
  const payloads = cases.payloads.map((type) => type && codecOf(type));
  const isTagged = cases.form === 'tagged';
  const step = isTagged ? '.val' : '';
  return {
    write(writer, value) {
      const index = cases.indexOf(value);
      if (index === undefined) throw unknownCase(cases, value);
      if (isTagged) writer.count(OBJECT_SIZE);
      writer.unsigned(index);
      const codec = payloads[index];
      const payload = cases.payloadOf(value);
      // A misspelled `val` would otherwise pass for an option that is left out.
      if (isTagged && payload === undefined) checkObject(value, TAGGED_KEYS);
      try {
        if (codec) codec.write(writer, payload);
        else if (payload !== undefined && payload !== null)
          throw misfit(`left out for ${show(cases.names[index])}`, payload);
      } catch (thrown) {
        throw within(step, thrown);
      }
    },
    read(reader) {
      const index = reader.unsigned();
      try {
        return cases.create(index, payloads[index]?.read(reader));
      } catch (thrown) {
        throw within(step, thrown);
      }
    },
  };
}

function createCodec(type: WitType): Codec {
  switch (type.kind) {
    case 'string':
      return STRING;
    case 'list':
      return type.element.kind === 'u8' ? BYTES : listCodec(codecOf(type.element));
    case 'tuple':
      return tupleCodec(type.items.map(codecOf));
    case 'record':
      return recordCodec(type.fields);
    case 'flags':
      return flagsCodec(propertyNames(type.names));
    case 'variant':
    case 'enum':
    case 'option':
    case 'result':
      return choiceCodec(casesOf(type));
    case 'own':
    case 'borrow':
      return {
        write: (writer, value) => writer.string(writer.handles.encode(value, type)),
        read: (reader) => reader.handles.decode(reader.string(), type),
      };
    default:
      return scalarCodec(SCALARS[type.kind]);
  }
}

const codecs = new WeakMap<WitType, Codec>();

/** The codec of a type, which is built once in each thread. */
export function codecOf(type: WitType): Codec {
  const codec = codecs.get(type) ?? createCodec(type);
  codecs.set(type, codec);
  return codec;
}
