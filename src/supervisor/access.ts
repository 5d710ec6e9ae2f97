import { AsyncResource } from 'node:async_hooks';
import type { ExportIndex } from '../io/calls.js';
import { ccallOrder } from '../io/ccall.js';
import { splitOptions, wrapCcall } from '../io/ccall-options.js';
import { type Bytes, createMemory, type Memory, memoryOrders } from '../io/memory.js';
import type { Order, Place } from '../io/order.js';
import { porfforOrder } from '../io/porffor.js';
import { sendRaw } from '../io/raw.js';
import { findSurplus, type Method, refuseSurplus } from '../io/surplus.js';
import { ActorError } from '../protocol/errors.js';
import type { Value } from '../protocol/values.js';
import type { Blueprint } from './blueprint.js';
import type { CompiledModule } from './compile.js';
import { termsFor } from './options.js';
import { asActorError, Request, type Terms } from './request.js';
import type { CallOptions, CallResult, Exports, GuestAccess } from './types.js';

/** Where a handle's requests go: an actor's mailbox, or an open import. */
export interface Scope {
  readonly subject: Blueprint;
  readonly terms: Terms;
  /** Throws if the request is refused. */
  submit(request: Request): void;
}

export const NO_DESTROY_HOOK = { requireManualDestroy: true };
const NO_ARGS: readonly Value[] = [];
const toResult = (values: unknown[], state: unknown, fuelUsed: number | undefined): CallResult => {
  const results = values as Value[];
  return fuelUsed === undefined ? { results, state } : { results, state, fuelUsed };
};
const toBare = (results: unknown[]) =>
  (results.length > 1 ? results : results[0]) as Value | Value[] | undefined;

const midCall = (): ActorError =>
  new ActorError(
    'unsupported_feature',
    'A snapshot cannot hold a call in progress, so call.actor can neither take nor restore one',
  );

export function submit<T>(scope: Omit<Scope, 'terms'>, order: Order<T>, terms: Terms): Promise<T> {
  return new Promise((resolve) => {
    const request = new Request(order, terms, resolve);
    if (scope.subject.routes.length > 0) request.origin = new AsyncResource('ActorCall', NO_DESTROY_HOOK);
    scope.submit(request as Request);
  });
}

/** The methods that an actor and `call.actor` share. */
export class Access implements GuestAccess {
  readonly #scope: Scope;
  #memory: Memory | undefined;
  #exports: Exports | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get module(): CompiledModule {
    return this.#scope.subject.module;
  }

  get state(): unknown {
    return this.#scope.terms.cell.state;
  }

  get memory(): Memory {
    this.#memory ??= createMemory((make) => this.place(make));
    return this.#memory;
  }

  get exports(): Exports {
    this.#exports ??= this.bindExports(this.#scope.subject.index);
    return this.#exports;
  }

  call<S, Context>(
    target: string | number | bigint,
    args: readonly Value[] = NO_ARGS,
    options?: CallOptions<S, Context>,
    surplus?: unknown,
  ): Promise<CallResult<S>> {
    if (surplus !== undefined)
      return Promise.reject(findSurplus('call', 3, [target, args, options, surplus]));
    return this.#call(target, args, toResult, options as CallOptions) as Promise<CallResult<S>>;
  }

  ccall(...given: unknown[]): Promise<never> {
    const scope = this.#scope;
    try {
      refuseSurplus('ccall', given);
      const [name, returns, params, args, options] = given;
      const [free, rest] = splitOptions<CallOptions>(options);
      const terms = rest ? termsFor(scope.terms, rest) : scope.terms;
      const request = {
        name: name as string,
        returns: returns ?? null,
        params: params ?? [],
        args: args ?? [],
        free,
      };
      return submit(scope, ccallOrder(scope.subject.program.layout, request) as Order<never>, terms);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }

  cwrap(...given: unknown[]): (...args: unknown[]) => Promise<never> {
    return wrapCcall((...args) => this.ccall(...args), given);
  }

  getGlobal(...args: [name: string]): Promise<Value> {
    return this.placeFor('getGlobal', args, () => this.#scope.subject.index.getGlobal(args[0]));
  }

  setGlobal(...args: [name: string, value: Value]): Promise<void> {
    return this.placeFor('setGlobal', args, () => this.#scope.subject.index.setGlobal(args[0], args[1]));
  }

  serialize(...args: []): Promise<Uint8Array> {
    return this.placeFor('serialize', args, memoryOrders.serialize);
  }

  deserialize(...args: [image: Bytes]): Promise<void> {
    return this.placeFor('deserialize', args, () => memoryOrders.deserialize(args[0]));
  }

  send(...args: [command: Bytes]): Promise<Uint8Array> {
    const place: Place = (make) => this.placeFor('send', args, make);
    return sendRaw(place, this.#scope.subject.index, args[0]);
  }

  snapshot(): Promise<Uint8Array> {
    return Promise.reject(midCall());
  }

  restore(_snapshot: Bytes): Promise<void> {
    return Promise.reject(midCall());
  }

  protected place<T>(make: () => Order<T>): Promise<T> {
    try {
      return submit(this.#scope, make(), this.#scope.terms);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }

  /** `place`, for a public method that was called with `args`. */
  protected placeFor<T>(method: Method, args: readonly unknown[], make: () => Order<T>): Promise<T> {
    return this.place(() => {
      refuseSurplus(method, args);
      return make();
    });
  }

  protected bindExport(name: string): Exports[string] {
    const { index, program, setup } = this.#scope.subject;
    if (program.layout.porffor && setup.builtins.includes('porffor'))
      return (...args) => this.place(() => porfforOrder(index, name, args) as Order<Value>);
    return (...args) => this.#call(name, args, toBare, undefined);
  }

  /** Binds each export when it is first used: `call.actor` is new for every import, and a module has many. */
  protected bindExports({ names }: ExportIndex): Exports {
    const bound = new Map<string, Exports[string]>();
    return new Proxy(names as Exports, {
      get: (_, name) => {
        if (typeof name !== 'string' || !(name in names)) return undefined;
        if (!bound.has(name)) bound.set(name, this.bindExport(name));
        return bound.get(name);
      },
    });
  }

  #call<T>(
    target: unknown,
    args: unknown,
    finish: Order<T>['finish'],
    options: CallOptions | undefined,
  ): Promise<T> {
    const scope = this.#scope;
    try {
      const terms = options === undefined ? scope.terms : termsFor(scope.terms, options);
      return submit(scope, scope.subject.index.call(target, args, finish), terms);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }
}
