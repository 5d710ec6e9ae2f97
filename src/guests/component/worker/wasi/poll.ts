import { MAX_POLLED } from '../../../common/worker/wasi.js';
import { methodsOf, type WasiContext, type WasiInterfaces } from './context.js';
import { abandonRequest } from './http/exchange.js';
import type { Resource } from './resources.js';

const KINDS = ['ready-pollable', 'stdin-pollable', 'clock-pollable', 'response-pollable'] as const;
type Pollable = Resource<(typeof KINDS)[number]>;

/**
 * The milliseconds until each pollable is ready. They are infinite for standard input, and for a response whose
 * request the guest is still writing.
 */
function delaysOf({ clock, resources }: WasiContext, pollables: readonly Pollable[]): number[] {
  let now: bigint | undefined;
  return pollables.map((pollable) => {
    if (pollable.kind === 'ready-pollable') return 0;
    if (pollable.kind === 'stdin-pollable') return Infinity;
    if (pollable.kind === 'response-pollable')
      return resources.find(pollable.future)?.kind === 'unsent-future' ? Infinity : 0;
    now ??= clock.readExactly();
    return Math.max(Number(pollable.deadline - now) / 1e6, 0);
  });
}

/** Gives the indices of the pollables that are ready. With `block`, it waits until there is one. */
function poll(context: WasiContext, ids: readonly number[], block: boolean): number[] {
  const { host } = context.guest;
  const pollables = ids.map((id) => context.resources.get(id, ...KINDS));
  const onStdin = pollables.some(({ kind }) => kind === 'stdin-pollable');
  for (;;) {
    const delays = delaysOf(context, pollables);
    const wait = block ? Math.min(...delays) : 0;
    const hasInput = onStdin && host.io('readable', context.stdinOffset, wait)[0] >= 0;
    const ready = pollables.flatMap(({ kind }, index) =>
      (kind === 'stdin-pollable' ? hasInput : delays[index] === 0) ? [index] : [],
    );
    if (ready.length > 0 || !block) return ready;
    if (onStdin) continue;
    if (wait < Infinity) host.io('sleep', wait);
    // The guest waits only for responses to requests that it has not finished, which would be for ever.
    else
      for (const each of pollables)
        if (each.kind === 'response-pollable') abandonRequest(context, each.future);
  }
}

export const pollInterfaces: WasiInterfaces = {
  'io/poll': {
    ...methodsOf('pollable', {
      ready: (context, self: number) => poll(context, [self], false).length > 0,
      block: (context, self: number) => void poll(context, [self], true),
    }),
    poll(context, pollables: number[]) {
      if (pollables.length === 0) throw new TypeError('the list of pollables is empty');
      context.checkLimit(pollables.length, MAX_POLLED, 'pollables');
      context.guest.charge(pollables.length);
      return poll(context, pollables, true);
    },
  },
};
