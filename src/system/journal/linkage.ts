import { returnKindsOf } from '../../host/bind.js';
import { readConstants, withConstants } from '../../host/globals.js';
import type { ParamKind, ReturnKind } from '../../protocol/setup.js';
import type { Value } from '../../protocol/values.js';
import type { ActorConfig } from '../../supervisor/config.js';
import { packValue, unpackValue } from './values.js';

/** How a function in `imports` was declared. */
export interface ImportDeclaration {
  readonly params: readonly ParamKind[] | undefined;
  readonly returns: ReturnKind | undefined;
  readonly effect: boolean;
}

/**
 * What the option `imports` gave an instance. The journal stores this, so that replay can link the guest as
 * it was linked at the time.
 */
export interface Linkage {
  /** The functions by index. Their declarations decide which calls reach the parent, and in which form. */
  readonly functions: ReadonlyMap<number, ImportDeclaration>;
  /** The values of constant globals, by index. */
  readonly constants: ReadonlyMap<number, Value>;
}

type StoredLinkage = [
  functions: [func: number, params: readonly ParamKind[] | null, effect: boolean, returns?: ReturnKind][],
  constants: [global: number, value: Value][],
];

const packed = new WeakMap<ActorConfig['bindings'], Uint8Array>();

export const linkageOf = ({ bindings }: ActorConfig): Linkage => ({
  functions: new Map(
    [...bindings.functions].flatMap(([func, member]) => (member ? [[func, member] as const] : [])),
  ),
  constants: readConstants(bindings),
});

/**
 * Returns `config` with its constant globals read once, so that its instance and its linkage have the same
 * values.
 */
export function withFixedConstants(config: ActorConfig): ActorConfig {
  const { bindings, program } = config;
  const constants = readConstants(bindings);
  if (constants.size === 0) return config;
  return { ...config, bindings: withConstants(bindings, program.layout, constants) };
}

/** The stored form of an actor's present linkage. Equal linkages give equal bytes. */
export function packedLinkageOf(config: ActorConfig): Uint8Array {
  let bytes = packed.get(config.bindings);
  if (!bytes) {
    const { functions, constants } = linkageOf(config);
    const stored: StoredLinkage = [
      [...functions].map(([func, { params, effect, returns }]) => {
        const kinds = params ? [...params] : null;
        return returns ? [func, kinds, effect, returns] : [func, kinds, effect];
      }),
      [...constants],
    ];
    bytes = Uint8Array.from(packValue(stored));
    packed.set(config.bindings, bytes);
  }
  return bytes;
}

export function unpackLinkage(bytes: Uint8Array): Linkage {
  const [functions, constants] = unpackValue(bytes) as StoredLinkage;
  return {
    functions: new Map(
      functions.map(([func, params, effect, returns]) => [
        func,
        { params: params ?? undefined, returns, effect },
      ]),
    ),
    constants: new Map(constants),
  };
}

/** Returns `config`, linked as a journal says. The result serves only to replay that journal. */
export function relinked(config: ActorConfig, linkage: Linkage): ActorConfig {
  const functions = new Map([...linkage.functions].map(([func, { params }]) => [func, params]));
  const returns = returnKindsOf(linkage.functions);
  const bindings = withConstants(config.bindings, config.program.layout, linkage.constants);
  return { ...config, bindings, setup: { ...config.setup, functions, returns, strict: false } };
}
