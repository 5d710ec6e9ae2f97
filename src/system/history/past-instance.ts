import { Rules } from '../../protocol/setup.js';
import type { ActorLifecycle } from '../../supervisor/lifecycle.js';
import type { BaseImage } from '../../supervisor/state/base-image.js';
import { type OpenCheckpointDeps, openCheckpoint } from '../checkpoint/open.js';
import type { ActorConfigs } from '../configs.js';
import { lastStateIn } from '../journal/load.js';
import type { JournalEntry } from '../journal/records.js';
import { unpackValue } from '../journal/values.js';
import { recover, stepsOf } from '../recovery/replay.js';
import type { AwakeSlots } from '../scheduler/slots.js';
import type { Span } from './segments.js';
import type { TimelineDeps } from './timeline.js';

export interface PastInstanceDeps extends TimelineDeps, OpenCheckpointDeps {
  readonly configs: ActorConfigs;
  readonly slots: AwakeSlots;
}

/**
 * Starts an instance as the actor `name` was at the end of `span`. Every import is answered from the records, so no
 * handler runs. The instance belongs to `owner`, and the caller must stop it.
 */
export async function startPastInstance(
  deps: PastInstanceDeps,
  name: string,
  { origin: { definition, snapshot }, entries }: Span,
  signal: AbortSignal | undefined,
  owner = name,
): Promise<{ lifecycle: ActorLifecycle; base: BaseImage | undefined }> {
  const numbered = entries.map(([seq, events, runMs, state]): [number, JournalEntry] => [
    seq,
    [events, runMs, state, null, null],
  ]);
  const config = await deps.configs.of(owner, definition);
  const { start, base } = await openCheckpoint(deps, name, snapshot, config, signal);
  const state = lastStateIn(numbered.map(([, entry]) => entry));
  const unpacked = state && unpackValue(state);
  const { lifecycle } = await recover(start, stepsOf(numbered), {
    configFor: async (rules) =>
      rules === Rules.Current ? config : deps.configs.of(owner, definition, undefined, rules),
    signal,
    preferRecorded: true,
  });
  if (state) lifecycle.callSettings.cell.state = unpacked;
  return { lifecycle, base };
}

/** The latest use of a temporary instance. Those take a thread but no slot, so they run one at a time. */
let lastUse: Promise<unknown> = Promise.resolve();

/** Runs `use` on a temporary instance of the actor `name`, as it was at the end of `span`. */
export function withPastInstance<T>(
  deps: PastInstanceDeps,
  name: string,
  span: Span,
  use: (lifecycle: ActorLifecycle) => Promise<T>,
): Promise<T> {
  const run = async () => {
    const { lifecycle } = await deps.slots.withSpareThread(() =>
      startPastInstance(deps, name, span, undefined),
    );
    try {
      return await use(lifecycle);
    } finally {
      await lifecycle.stop();
    }
  };
  const result = lastUse.then(run);
  lastUse = Promise.allSettled([result]).then(() => undefined);
  return result;
}
