import type { WitType } from '../types.js';

/** The types whose values are one of several cases. */
export type ChoiceType = Extract<WitType, { kind: 'variant' | 'option' | 'result' | 'enum' | 'flags' }>;

/** How the cases of a variant, an enum, an option or a result look in JavaScript. */
export interface Cases {
  /** `tagged` is `{ tag, val }`, `name` is a string, and `nullable` is the payload or `undefined`. */
  readonly form: 'tagged' | 'name' | 'nullable';
  readonly names: readonly string[];
  readonly payloads: readonly (WitType | undefined)[];
  /** The case of a value, or `undefined` if the value is none of them. */
  indexOf(value: unknown): number | undefined;
  payloadOf(value: unknown): unknown;
  create(index: number, payload: unknown): unknown;
}

interface Tagged {
  readonly tag?: unknown;
  readonly val?: unknown;
}

/**
 * Whether `undefined` is a value of this type. An option of such a type could not tell its own `none` from that of
 * its payload, so it is written as `{ tag: 'none' }` or `{ tag: 'some', val }`.
 */
export const isNullable = (type: WitType): boolean => type.kind === 'option' && !isNullable(type.some);

const positionsOf = (names: readonly string[]) =>
  new Map<unknown, number>(names.map((name, at) => [name, at]));

function tagged(names: readonly string[], payloads: Cases['payloads']): Cases {
  const positions = positionsOf(names);
  return {
    form: 'tagged',
    names,
    payloads,
    indexOf: (value) => positions.get((value as Tagged | undefined)?.tag),
    payloadOf: (value) => (value as Tagged).val,
    create: (index, val) => (payloads[index] ? { tag: names[index], val } : { tag: names[index] }),
  };
}

function named(names: readonly string[]): Cases {
  const positions = positionsOf(names);
  return {
    form: 'name',
    names,
    payloads: names.map(() => undefined),
    indexOf: (value) => positions.get(value),
    payloadOf: () => undefined,
    create: (index) => names[index],
  };
}

const nullable = (some: WitType): Cases => ({
  form: 'nullable',
  names: ['none', 'some'],
  payloads: [undefined, some],
  indexOf: (value) => (value === undefined || value === null ? 0 : 1),
  payloadOf: (value) => value ?? undefined,
  create: (_, payload) => payload,
});

export function casesOf(type: ChoiceType): Cases {
  switch (type.kind) {
    case 'variant':
      return tagged(
        type.cases.map((each) => each.name),
        type.cases.map((each) => each.type),
      );
    case 'result':
      return tagged(['ok', 'err'], [type.ok, type.err]);
    case 'option':
      return isNullable(type) ? nullable(type.some) : tagged(['none', 'some'], [undefined, type.some]);
    default:
      return named(type.names);
  }
}
