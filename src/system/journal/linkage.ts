import type { ParamKind } from '../../protocol/setup.js';
import type { Blueprint } from '../../supervisor/blueprint.js';
import { packValue, unpackValue } from './values.js';

/** How a function in `imports` was declared. */
export interface Declared {
  readonly params: readonly ParamKind[] | undefined;
  readonly effect: boolean;
}

/**
 * The imported functions that `imports` answered, by index, with their declarations. It decides which calls reach
 * the parent and in which form, so a journal stores it, and replay links the guest as it was linked then.
 */
export type Linkage = ReadonlyMap<number, Declared>;

type StoredLinkage = [func: number, params: readonly ParamKind[] | null, effect: boolean][];

const packed = new WeakMap<Blueprint['bindings'], Uint8Array>();

export const linkageOf = ({ bindings }: Blueprint): Linkage =>
  new Map([...bindings.functions].flatMap(([func, member]) => (member ? [[func, member] as const] : [])));

/** The stored form of an actor's present linkage. Equal linkages give equal bytes. */
export function packedLinkageOf(blueprint: Blueprint): Uint8Array {
  let bytes = packed.get(blueprint.bindings);
  if (!bytes) {
    const stored: StoredLinkage = [...linkageOf(blueprint)].map(([func, { params, effect }]) => [
      func,
      params ? [...params] : null,
      effect,
    ]);
    bytes = Uint8Array.from(packValue(stored));
    packed.set(blueprint.bindings, bytes);
  }
  return bytes;
}

export function unpackLinkage(bytes: Uint8Array): Linkage {
  const stored = unpackValue(bytes) as StoredLinkage;
  return new Map(stored.map(([func, params, effect]) => [func, { params: params ?? undefined, effect }]));
}

/** `blueprint`, but linked as a journal says. It serves only to replay that journal. */
export function relinked(blueprint: Blueprint, linkage: Linkage): Blueprint {
  const functions = new Map([...linkage].map(([func, { params }]) => [func, params]));
  return { ...blueprint, setup: { ...blueprint.setup, functions, strict: false } };
}
