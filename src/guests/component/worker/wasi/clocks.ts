import type { WasiContext, WasiInterfaces } from './context.js';

const SECOND = 1_000_000_000n;

export interface Datetime {
  readonly seconds: bigint;
  readonly nanoseconds: number;
}

export const toDatetime = (time: bigint): Datetime => ({
  seconds: time / SECOND,
  nanoseconds: Number(time % SECOND),
});

export const fromDatetime = ({ seconds, nanoseconds }: Datetime): bigint =>
  seconds * SECOND + BigInt(nanoseconds);

/** The latest instant that a u64 holds. A later deadline never comes either. */
const END_OF_TIME = 2n ** 64n - 1n;

const subscribe = ({ resources }: WasiContext, deadline: bigint): number =>
  resources.add({
    kind: 'clock-pollable',
    deadline: deadline < END_OF_TIME ? BigInt(deadline) : END_OF_TIME,
  });

export const clockInterfaces: WasiInterfaces = {
  'clocks/monotonic-clock': {
    now: ({ clock }) => clock.read(),
    resolution: ({ clock }) => clock.resolution,
    'subscribe-instant': subscribe,
    'subscribe-duration': (context, duration: bigint) =>
      duration === 0n
        ? context.resources.add({ kind: 'ready-pollable' })
        : subscribe(context, context.clock.readExactly() + duration),
  },
  'clocks/wall-clock': {
    now: ({ guest }) => toDatetime(guest.clock.read('wall')),
    resolution: () => toDatetime(1_000_000n),
  },
};
