import { AsyncResource } from 'node:async_hooks';
import type { ExportIndex } from '../io/calls.js';
import { type CArguments, type CParam, type CResult, type CReturn, ccallOrder } from '../io/ccall.js';
import { type Bytes, createMemory, type Memory, memoryOrders } from '../io/memory.js';
import type { Order, Place } from '../io/order.js';
import { porfforOrder } from '../io/porffor.js';
import { sendRaw } from '../io/raw.js';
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
  ): Promise<CallResult<S>> {
    return this.#call(target, args, toResult, options as CallOptions) as Promise<CallResult<S>>;
  }

  ccall<Returns extends CReturn, const Params extends readonly CParam[] = []>(
    name: string,
    returns: Returns,
    params?: Params,
    args?: CArguments<Params>,
  ): Promise<CResult<Returns>> {
    const make = () => ccallOrder(this.#scope.subject.index, name, returns ?? null, params ?? [], args ?? []);
    return this.place(make) as Promise<CResult<Returns>>;
  }

  cwrap<Returns extends CReturn, const Params extends readonly CParam[] = []>(
    name: string,
    returns: Returns,
    params?: Params,
  ) {
    return (...args: CArguments<Params>) => this.ccall(name, returns, params, args);
  }

  getGlobal(name: string): Promise<Value> {
    return this.place(() => this.#scope.subject.index.getGlobal(name));
  }

  setGlobal(name: string, value: Value): Promise<void> {
    return this.place(() => this.#scope.subject.index.setGlobal(name, value));
  }

  serialize(): Promise<Uint8Array> {
    return this.place(memoryOrders.serialize);
  }

  deserialize(image: Bytes): Promise<void> {
    return this.place(() => memoryOrders.deserialize(image));
  }

  send(command: Bytes): Promise<Uint8Array> {
    const place: Place = (make) => this.place(make);
    return sendRaw(place, this.#scope.subject.index, command);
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
