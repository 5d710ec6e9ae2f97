import { ActorError, show } from '../protocol/errors.js';
import type { ParamKind, ReturnKind } from '../protocol/setup.js';

/** Any function that the host can offer. */
export type HostFunction = (...args: never[]) => unknown;

export interface FunctionMember {
  readonly kind: 'function';
  readonly call: (...args: unknown[]) => unknown;
  readonly params: readonly ParamKind[] | undefined;
  readonly returns: ReturnKind | undefined;
  readonly effect: boolean;
}

export interface GlobalMember {
  readonly kind: 'global';
  readonly get: () => unknown;
  /** The setter. A constant has none. */
  readonly set: ((value: unknown) => void) | undefined;
}

/** What a host module offers under one name. */
export type HostMember = FunctionMember | GlobalMember;

export interface ImportOptions {
  /** How each parameter arrives. `string` and `bytes` take a pointer and a length, `cstring` a pointer. */
  readonly params?: readonly ParamKind[];
  /** Gives the guest a copy of the text or bytes that the function returns, which the guest must free. */
  readonly returns?: ReturnKind;
  /**
   * Set this to false if the function only computes. The replay of a durable actor then calls it again.
   * Default: true.
   */
  readonly effect?: boolean;
}

interface MemberOptions {
  /** The import's name, if it is not the member's. */
  readonly name?: string;
}

export type Declaration = Pick<FunctionMember, 'params' | 'returns' | 'effect'>;

type MethodOptions = MemberOptions & Pick<ImportOptions, 'params' | 'returns'>;

const KINDS: readonly unknown[] = ['number', 'string', 'bytes', 'cstring'] satisfies ParamKind[];
const RETURNS: readonly unknown[] = ['string', 'bytes', 'cstring', 'as-string'] satisfies ReturnKind[];
const CHECKS: Record<string, (value: unknown) => boolean> = {
  name: (value) => typeof value === 'string',
  effect: (value) => typeof value === 'boolean',
  returns: (value) => RETURNS.includes(value),
  params: (value) => Array.isArray(value) && value.every((kind) => KINDS.includes(kind)),
};

/**
 * Validates a declaration's options. This is done by hand, because decorators run when a class is loaded, and
 * that should not load zod.
 */
function check(what: string, options: unknown, allowed: string[]): void {
  const refuse = (why: string) => new ActorError('invalid_options', `Invalid options for ${what}: ${why}`);
  if (typeof options !== 'object' || options === null)
    throw refuse(`expected ${what}({ … }), but got ${show(options)}`);
  for (const [key, value] of Object.entries(options)) {
    if (!allowed.includes(key)) throw refuse(`there is no option ${show(key)}`);
    if (value === undefined || CHECKS[key]?.(value)) continue;
    if (key === 'returns') throw refuse(`returns must be one of ${RETURNS.map(show).join(', ')}`);
    throw refuse(
      key === 'params'
        ? `params must be a list of ${KINDS.map(show).join(', ')}`
        : `${key} cannot be ${show(value)}`,
    );
  }
}

const declarations = new WeakMap<object, Declaration>();
const decorated = new WeakMap<object, Map<string, HostMember>>();

export const declarationOf = (func: object): Declaration =>
  declarations.get(func) ?? { params: undefined, returns: undefined, effect: true };
export const decoratedMembersOf = (module: object): ReadonlyMap<string, HostMember> | undefined =>
  decorated.get(module);

/** Declares how a function for `imports` takes its parameters and gives its result, and whether it has effects. */
export function createImport<F extends HostFunction>(options: ImportOptions, func: F): F {
  check('createImport', options, ['params', 'returns', 'effect']);
  if (typeof func !== 'function')
    throw new ActorError('invalid_options', `createImport needs a function, but got ${show(func)}`);
  // The declaration goes on a wrapper, so that one function can be declared in several ways.
  const declared = function (this: unknown, ...args: never[]) {
    return func.apply(this, args);
  };
  declarations.set(declared, {
    params: options.params?.slice(),
    returns: options.returns,
    effect: options.effect ?? true,
  });
  return declared as F;
}

type DecoratorContext = ClassMemberDecoratorContext;

function registerMember(
  what: string,
  options: MemberOptions,
  context: DecoratorContext,
  kinds: string[],
  make: (self: object) => HostMember,
): void {
  if (!kinds.includes(context?.kind)) {
    throw new ActorError(
      'invalid_options',
      `${what} is a standard decorator for a ${kinds.join(' or ')}. Is experimentalDecorators on?`,
    );
  }
  const name = options.name ?? String(context.name).replace(/^#/, '');
  (context as ClassMethodDecoratorContext<object>).addInitializer(function () {
    const members = decorated.get(this) ?? new Map<string, HostMember>();
    decorated.set(this, members.set(name, make(this)));
  });
}

function method(what: string, effect: boolean, options: MethodOptions) {
  check(what, options, ['name', 'params', 'returns']);
  return <This>(
    _: unknown,
    context: ClassMethodDecoratorContext<This> | ClassFieldDecoratorContext<This, HostFunction>,
  ): void =>
    registerMember(what, options, context as DecoratorContext, ['method', 'field'], (self) => ({
      kind: 'function',
      call: (...args) => Reflect.apply(context.access.get(self as This), self, args),
      params: options.params,
      returns: options.returns,
      effect,
    }));
}

/** Offers a method that only computes. The replay of a durable actor calls it again. */
export const pure = (options: MethodOptions = {}) => method('@pure', false, options);

/** Offers a method that may do anything, and may be async. */
export const effectful = (options: MethodOptions = {}) => method('@effectful', true, options);

/** Offers a field as a constant global, or an `accessor` as one that both sides can set. */
export function global(options: MemberOptions = {}) {
  check('@global', options, ['name']);
  return <This, V extends number | bigint>(
    _: unknown,
    context: ClassFieldDecoratorContext<This, V> | ClassAccessorDecoratorContext<This, V>,
  ): void =>
    registerMember('@global', options, context as DecoratorContext, ['field', 'accessor'], (self) => ({
      kind: 'global',
      get: () => context.access.get(self as This),
      set: context.kind === 'accessor' ? (value) => context.access.set(self as This, value as V) : undefined,
    }));
}
