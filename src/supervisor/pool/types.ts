import type { Value } from '../../protocol/values.js';
import type { Exports, GuestAccess, StartOptions } from '../types.js';

/** The options of `pool`. The start options apply to each of its actors. */
export interface PoolOptions<State = unknown, V = Value> extends StartOptions<State, V> {
  /** How many actors there are, and so how many calls run at once. Default: the number of cores. */
  readonly size?: number;
  /** Starts every call from the state just after initialisation. Default: false. */
  readonly fresh?: boolean;
}

/** Actors of one module that share a queue. Each call goes to a free one, in order of arrival. */
export interface Pool<E = Exports, State = unknown, V = Value>
  extends Pick<GuestAccess<E, State, V>, 'module' | 'exports' | 'call' | 'ccall' | 'cwrap'>,
    AsyncDisposable {
  /** Ends all the actors. Running and waiting calls reject with `stopped`, or finish first with `drain`. */
  stop(options?: { readonly drain?: boolean }): Promise<void>;
}
