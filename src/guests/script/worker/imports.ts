import { BYTES_PER_FUEL, RUNTIME_CALL_FUEL } from '../../../protocol/fuel-prices.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import type { Engine, Primitive } from './engine.js';
import { createGlobalNatives } from './global-natives.js';
import { createNatives, misused, type Native } from './natives.js';
import type { Runner } from './runner.js';

const MAX_NATIVE_ARGUMENTS = 16;
const WASI_NOT_SUPPORTED = 52;
const WASI_REALTIME = 0;

export type EngineImport = (...args: never[]) => unknown;

/** What the engine's imports work on. `engine` and `runner` exist once the instance does. */
export interface Runtime {
  readonly engine: Engine;
  readonly runner: Runner;
  /** True while the engine starts. It then reads a clock and a seed, which must be the same for every actor. */
  starting: boolean;
}

/** The functions that the engine imports, by name. They give it a clock and the natives, and nothing else. */
export function createEngineImports(guest: GuestInstance, runtime: () => Runtime): Map<string, EngineImport> {
  const natives = new Map<Primitive, Native>(
    Object.entries({ ...createNatives(guest), ...createGlobalNatives(guest) }),
  );
  natives.set('settle', (level, outcome, text, bytes) =>
    runtime().runner.settle(level, outcome, text, bytes),
  );

  /** Runs host code. If that fails the command, the failure waits until the engine has unwound its own stack. */
  function deferFailure<T>(runner: Runner, work: () => T): T | undefined {
    if (runner.failure) return undefined;
    try {
      return work();
    } catch (thrown) {
      // The thread has run out of stack or memory, which ends the script.
      if (thrown instanceof RangeError) throw thrown;
      runner.failure = { thrown };
      return undefined;
    }
  }

  function callNative(
    _name: number,
    _nameLength: number,
    _self: number,
    count: number,
    list: number,
  ): number {
    const { engine, runner } = runtime();
    const args: Primitive[] = [];
    let bytes = 0;
    for (let i = 0; i < Math.min(count, MAX_NATIVE_ARGUMENTS); i++) {
      const arg = engine.read(engine.memory.readUInt32LE(list + 4 * i));
      if (arg !== undefined && typeof arg !== 'number') bytes += arg.length;
      args.push(arg);
    }
    guest.charge(RUNTIME_CALL_FUEL + bytes / BYTES_PER_FUEL);
    const name = args.shift();
    const result = deferFailure(runner, () => {
      const native = natives.get(name);
      if (!native) throw misused(String(name).slice(0, 80));
      return native(...args);
    });
    if (!runner.failure) return engine.create(result);
    engine.throwUncatchable();
    return 0;
  }

  function readClock(clock: number, _precision: bigint, pointer: number): number {
    const { engine, runner, starting } = runtime();
    const which = clock === WASI_REALTIME ? 'wall' : 'monotonic';
    const time = starting ? 0n : (deferFailure(runner, () => guest.clock.read(which)) ?? 0n);
    engine.memory.writeBigUInt64LE(time, pointer);
    return 0;
  }

  /** The engine asks only once, as it starts, for the seed of its hash tables. */
  function fillSeed(pointer: number, length: number): number {
    guest.chargeBytes(length >>> 0);
    guest.memory.view(pointer, length).fill(0x5a);
    return 0;
  }

  const unsupported = () => WASI_NOT_SUPPORTED;
  return new Map<string, EngineImport>([
    ['host_call', callNative],
    ['host_interrupt', () => (runtime().runner.failure ? 1 : 0)],
    [
      'host_promise_rejection',
      (promise: number, reason: number, handled: number) =>
        runtime().runner.trackRejection(promise, reason, handled !== 0),
    ],
    // A script's time zone is UTC on every machine.
    ['host_get_timezone_offset', () => 0],
    ['host_module_normalize', () => 0],
    ['host_module_load', () => 0],
    ['clock_time_get', readClock],
    ['random_get', fillSeed],
    ['fd_close', unsupported],
    ['fd_fdstat_get', unsupported],
    ['fd_seek', unsupported],
    ['fd_write', unsupported],
  ]);
}
