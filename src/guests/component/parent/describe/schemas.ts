import type { ValueSchema } from '../../../../io/value-schema.js';
import { isUserResource } from '../../functions.js';
import { propertyNames } from '../../names.js';
import type { ComponentPlan, Resource } from '../../plan.js';
import type { Primitive, WitType } from '../../types.js';
import { type ChoiceType, casesOf, isNullable } from '../../values/cases.js';

const integer = (minimum: number, maximum: number): ValueSchema => ({ type: 'integer', minimum, maximum });

const float = (format: 'float' | 'double'): ValueSchema => ({
  type: ['number', 'string'],
  format,
  pattern: '^(NaN|-?Infinity)$',
});

const PRIMITIVES: Readonly<Record<Primitive, ValueSchema>> = {
  bool: { type: 'boolean' },
  s8: integer(-(2 ** 7), 2 ** 7 - 1),
  u8: integer(0, 2 ** 8 - 1),
  s16: integer(-(2 ** 15), 2 ** 15 - 1),
  u16: integer(0, 2 ** 16 - 1),
  s32: integer(-(2 ** 31), 2 ** 31 - 1),
  u32: integer(0, 2 ** 32 - 1),
  s64: { type: ['string', 'integer'], format: 'int64', pattern: '^-?\\d+$' },
  u64: { type: ['string', 'integer'], format: 'uint64', pattern: '^\\d+$' },
  f32: float('float'),
  f64: float('double'),
  char: { type: 'string', minLength: 1, maxLength: 1 },
  string: { type: 'string' },
};

const BYTES: ValueSchema = {
  type: ['object', 'array'],
  format: 'bytes',
  properties: { base64: { type: 'string' } },
  required: ['base64'],
  items: PRIMITIVES.u8,
};

/** Gives the schema of each type's JSON form. A type that is used twice has one schema. */
export function createSchemas({ resources }: ComponentPlan): (type: WitType) => ValueSchema {
  const known = new Map<WitType, ValueSchema>();

  function schemaOf(type: WitType): ValueSchema {
    const schema = known.get(type) ?? build(type);
    known.set(type, schema);
    return schema;
  }

  function choice(type: ChoiceType): ValueSchema {
    const { form, names, payloads } = casesOf(type);
    if (form === 'name') return { type: 'string', enum: names };
    if (form === 'nullable') return { anyOf: [schemaOf(payloads[1] as WitType), { type: 'null' }] };
    return {
      oneOf: names.map((name, at) => {
        const payload = payloads[at];
        return {
          type: 'object',
          properties: { tag: { const: name }, ...(payload && { val: schemaOf(payload) }) },
          required: payload && !isNullable(payload) ? ['tag', 'val'] : ['tag'],
        };
      }),
    };
  }

  function build(type: WitType): ValueSchema {
    switch (type.kind) {
      case 'list':
        return type.element.kind === 'u8' ? BYTES : { type: 'array', items: schemaOf(type.element) };
      case 'tuple':
        return {
          type: 'array',
          prefixItems: type.items.map(schemaOf),
          minItems: type.items.length,
          items: false,
        };
      case 'record': {
        const keys = propertyNames(type.fields.map(({ name }) => name));
        const fields = type.fields.map((field, at) => [keys[at] as string, field.type] as const);
        return {
          type: 'object',
          properties: Object.fromEntries(fields.map(([key, field]) => [key, schemaOf(field)])),
          required: fields.filter(([, field]) => !isNullable(field)).map(([key]) => key),
        };
      }
      case 'flags': {
        const flags = propertyNames(type.names).map((key) => [key, PRIMITIVES.bool]);
        return { type: 'object', properties: Object.fromEntries(flags) };
      }
      case 'variant':
      case 'enum':
      case 'option':
      case 'result':
        return choice(type);
      case 'own':
      case 'borrow':
        return isUserResource(resources[type.resource] as Resource)
          ? { description: 'The data of an imported resource' }
          : { type: 'string', description: 'A handle that this actor has given' };
      default:
        return PRIMITIVES[type.kind];
    }
  }

  return schemaOf;
}
