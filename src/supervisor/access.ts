import { AsyncResource } from 'node:async_hooks';
import type { ExportIndex } from '../io/calls.js';
import { splitOptions, wrapCcall } from '../io/ccall/options.js';
import { type Bytes, createMemory, type Memory, memoryCommands } from '../io/memory.js';
import { nestExports } from '../io/nested-exports.js';
import type { PreparedCommand, SubmitCommand } from '../io/prepared-command.js';
import { sendRaw } from '../io/raw.js';
import { findSurplus, type PublicMethod, refuseSurplus } from '../io/surplus.js';
import { ActorError } from '../protocol/errors.js';
import type { Value } from '../protocol/values.js';
import type { ActorConfig } from './config.js';
import type { CompiledModule } from './module/compile.js';
import { callSettingsFor } from './options.js';
import { asActorError, type CallSettings, PendingCommand } from './pending-command.js';
import type { CallOptions, CallResult, Exports, GuestAccess } from './types.js';

/** Where a handle sends its commands: an actor's mailbox, or an open import. */
export interface CommandTarget {
  readonly config: ActorConfig;
  readonly callSettings: CallSettings;
  /** Queues a command. Throws if the command is refused. */
  submit(pending: PendingCommand): void;
}

export const NO_DESTROY_HOOK = { requireManualDestroy: true };
const NO_ARGS: readonly Value[] = [];
const toResult = (values: unknown[], state: unknown, fuelUsed: number | undefined): CallResult => {
  const results = values as Value[];
  return fuelUsed === undefined ? { results, state } : { results, state, fuelUsed };
};

const snapshotDuringCall = (): ActorError =>
  new ActorError(
    'unsupported_feature',
    'A snapshot cannot hold a call in progress, so call.actor can neither take nor restore one',
  );

/** Queues a prepared command at `target`, and returns the promise of its result. */
export function submit<T>(
  target: Omit<CommandTarget, 'callSettings'>,
  prepared: PreparedCommand<T>,
  callSettings: CallSettings,
): Promise<T> {
  return new Promise((resolve) => {
    const pending = new PendingCommand(prepared, callSettings, resolve);
    if (target.config.routes.length > 0) pending.origin = new AsyncResource('ActorCall', NO_DESTROY_HOOK);
    target.submit(pending as PendingCommand);
  });
}

/** The methods that an actor and `call.actor` share. */
export class GuestAccessor implements GuestAccess {
  readonly #target: CommandTarget;
  #memory: Memory | undefined;
  #exports: Exports | undefined;

  constructor(target: CommandTarget) {
    this.#target = target;
  }

  get module(): CompiledModule {
    return this.#target.config.module;
  }

  get state(): unknown {
    return this.#target.callSettings.cell.state;
  }

  get memory(): Memory {
    this.#memory ??= createMemory((make) => this.submitCommand(make));
    return this.#memory;
  }

  get exports(): Exports {
    this.#exports ??= this.bindExports(this.#target.config.index);
    return this.#exports;
  }

  call<S, Context>(
    callee: string | number | bigint,
    args: readonly Value[] = NO_ARGS,
    options?: CallOptions<S, Context>,
    surplus?: unknown,
  ): Promise<CallResult<S>> {
    const refusal = surplus !== undefined && findSurplus('call', 3, [callee, args, options, surplus]);
    if (refusal) return Promise.reject(refusal);
    return this.#call(callee, args, toResult, options as CallOptions) as Promise<CallResult<S>>;
  }

  ccall(...given: unknown[]): Promise<never> {
    const target = this.#target;
    try {
      refuseSurplus('ccall', given);
      const [name, returns, params, args, options] = given;
      const [free, rest] = splitOptions<CallOptions>(options);
      const callSettings = rest ? callSettingsFor(target.callSettings, rest) : target.callSettings;
      const spec = {
        name: name as string,
        returns: returns ?? null,
        params: params ?? [],
        args: args ?? [],
        free,
      };
      return submit(target, target.config.convention.ccall(spec) as PreparedCommand<never>, callSettings);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }

  cwrap(...given: unknown[]): (...args: unknown[]) => Promise<never> {
    return wrapCcall((...args) => this.ccall(...args), given);
  }

  getGlobal(...args: [name: string]): Promise<Value> {
    return this.submitForMethod('getGlobal', args, () => this.#target.config.index.getGlobal(args[0]));
  }

  setGlobal(...args: [name: string, value: Value]): Promise<void> {
    return this.submitForMethod('setGlobal', args, () =>
      this.#target.config.index.setGlobal(args[0], args[1]),
    );
  }

  serialize(...args: []): Promise<Uint8Array> {
    return this.submitForMethod('serialize', args, memoryCommands.serialize);
  }

  deserialize(...args: [image: Bytes]): Promise<void> {
    return this.submitForMethod('deserialize', args, () => memoryCommands.deserialize(args[0]));
  }

  send(...args: [command: Bytes]): Promise<Uint8Array> {
    const submitCommand: SubmitCommand = (make) => this.submitForMethod('send', args, make);
    return sendRaw(submitCommand, this.#target.config.index, args[0]);
  }

  snapshot(): Promise<Uint8Array> {
    return Promise.reject(snapshotDuringCall());
  }

  restore(_snapshot: Bytes): Promise<void> {
    return Promise.reject(snapshotDuringCall());
  }

  /** Prepares a command with `make` and queues it. If `make` throws, the promise rejects. */
  protected submitCommand<T>(make: () => PreparedCommand<T>): Promise<T> {
    try {
      return submit(this.#target, make(), this.#target.callSettings);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }

  /**
   * Like `submitCommand`, but first refuses surplus arguments to the public method that was called with
   * `args`.
   */
  protected submitForMethod<T>(
    method: PublicMethod,
    args: readonly unknown[],
    make: () => PreparedCommand<T>,
  ): Promise<T> {
    return this.submitCommand(() => {
      refuseSurplus(method, args);
      return make();
    });
  }

  /** The function of `accessor.exports` with this name. Where `exports` is nested, the name has dots. */
  static exportOf(accessor: GuestAccessor, name: string): Exports[string] | undefined {
    return accessor.#target.config.convention.exportPaths
      ? accessor.bindExport(name)
      : accessor.exports[name];
  }

  protected bindExport(name: string): Exports[string] {
    const { convention } = this.#target.config;
    return (...args) => this.submitCommand(() => convention.callExport(name, args) as PreparedCommand<Value>);
  }

  /**
   * Builds `exports`. Each export is bound on first use, because `call.actor` is new for every import and a
   * module can have many exports.
   */
  protected bindExports({ names }: ExportIndex): Exports {
    const bound = new Map<string, Exports[string]>();
    const { resolvesNames, exportPaths } = this.#target.config.convention;
    if (exportPaths) return nestExports(exportPaths, (name) => this.bindExport(name)) as Exports;
    return new Proxy(names as Exports, {
      get: (_, name) => {
        if (typeof name !== 'string') return undefined;
        // The two exceptions would make `exports` look like a promise, or start a call when it is logged.
        if (!(name in names))
          return resolvesNames && name !== 'then' && name !== 'toJSON' ? this.bindExport(name) : undefined;
        if (!bound.has(name)) bound.set(name, this.bindExport(name));
        return bound.get(name);
      },
    });
  }

  #call<T>(
    callee: unknown,
    args: unknown,
    finish: PreparedCommand<T>['finish'],
    options: CallOptions | undefined,
  ): Promise<T> {
    const target = this.#target;
    try {
      const callSettings =
        options === undefined ? target.callSettings : callSettingsFor(target.callSettings, options);
      return submit(target, target.config.convention.call(callee, args, finish), callSettings);
    } catch (error) {
      return Promise.reject(asActorError(error));
    }
  }
}
