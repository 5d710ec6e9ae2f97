import { noop } from '../../io/prepared-command.js';
import { readSnapshot } from '../../io/snapshot/format.js';
import type { ActorError } from '../../protocol/errors.js';
import { PAGE_BYTES } from '../../protocol/layout.js';
import { Rules } from '../../protocol/setup.js';
import { submit } from '../../supervisor/access.js';
import { boot } from '../../supervisor/boot.js';
import type { ActorConfig } from '../../supervisor/config.js';
import { ActorLifecycle } from '../../supervisor/lifecycle.js';
import { optimizedProgramOf } from '../../supervisor/module/programs.js';
import { snapshotCommand } from '../../supervisor/state/snapshots.js';
import type { LayeredCheckpoint } from '../checkpoint/open.js';
import { type EventLog, readEventLog } from '../journal/event-log.js';
import { linkageOf, packedLinkageOf, relinked, unpackLinkage } from '../journal/linkage.js';
import type { JournalEntry } from '../journal/records.js';
import { JournalReplayer, ReplayDiverged, ReplayStackOverflow } from '../journal/replayer.js';
import { unpackValue } from '../journal/values.js';

/*
 * Brings a guest from a snapshot to the end of a journal. Usually one instance does that and goes on to serve calls.
 * Entries that were written under other rules or another linkage, or that need a larger stack, are replayed by an
 * instance of their own, and a snapshot carries the result on to the next.
 */

/**
 * The stack for a replay that has overflowed the usual one. A live call has 4 MiB, and the baseline
 * compiler's frames are seldom over ten times the size of optimised ones.
 */
const LARGE_STACK_MB = 256;
const LARGEST_STACK_MB = 1024;

/**
 * The time limit for replaying an entry, since a replay that diverges may never end. It leaves room for a
 * much slower machine.
 */
const replayTimeoutMs = (runMs: number): number => 10_000 + 50 * runMs;

/** What replay starts from: a whole snapshot, or the layers of a checkpoint. */
export type ReplayStart = Uint8Array | LayeredCheckpoint;

/** A journal entry, ready to replay. */
export interface ReplayStep {
  readonly number: number;
  readonly entry: JournalEntry;
  readonly log: EventLog;
  /** The linkage that it was written with, which may be stored in an earlier entry. */
  readonly linkage: Uint8Array | undefined;
}

/** Opens numbered entries for replay, and gives each the linkage that applies to it. */
export function stepsOf(numbered: Iterable<readonly [number: number, entry: JournalEntry]>): ReplayStep[] {
  let linkage: Uint8Array | undefined;
  return Array.from(numbered, ([number, entry]) => {
    const log = readEventLog(entry[0]);
    linkage = log.linkage ?? linkage;
    return { number, entry, log, linkage };
  });
}

export interface RecoveryOptions {
  /** Gives the actor's config under the given rules. */
  readonly configFor: (rules: Rules) => Promise<ActorConfig>;
  readonly signal: AbortSignal | undefined;
  /**
   * If present, replay tolerates differences, as a repair needs. It is called with the number of each entry
   * that differed.
   */
  readonly onDiffered?: (entry: number) => void;
  /** If true, pure imports are given their recorded answers, and are not asked again. */
  readonly preferRecorded?: boolean;
}

export interface Recovered {
  readonly lifecycle: ActorLifecycle;
  /** The size of the guest's memory in the snapshot that it started from. */
  readonly memoryBytes: number;
  /** True if replay took an instance of its own, which makes a new checkpoint worth its cost. */
  readonly converted: boolean;
}

const sameBytes = (a: Uint8Array | undefined, b: Uint8Array | undefined): boolean =>
  a === b || (a !== undefined && b !== undefined && Buffer.compare(a, b) === 0);

/** Splits a journal wherever its rules or its linkage change. */
function sectionsOf(steps: readonly ReplayStep[]): [ReplayStep, ...ReplayStep[]][] {
  const sections: [ReplayStep, ...ReplayStep[]][] = [];
  for (const step of steps) {
    const last = sections.at(-1);
    if (last?.[0].log.rules === step.log.rules && sameBytes(last[0].linkage, step.linkage)) last.push(step);
    else sections.push([step]);
  }
  return sections;
}

export const takeSnapshot = (lifecycle: ActorLifecycle): Promise<Uint8Array> =>
  submit(lifecycle, snapshotCommand(lifecycle.config), {
    ...lifecycle.callSettings,
    recorder: new JournalReplayer(),
  });

/**
 * Starts an instance from a snapshot, and replays `steps` on it.
 *
 * A pure import that now answers otherwise may change the guest without changing any result, so that replay does
 * not diverge. The steps are then replayed once more with the recorded answers, which gives the guest as it was.
 */
async function replay(
  config: ActorConfig,
  snapshot: ReplayStart,
  steps: readonly ReplayStep[],
  recovery: RecoveryOptions,
  preferRecorded = recovery.preferRecorded === true,
): Promise<Recovered> {
  const { signal, onDiffered } = recovery;
  const withChangedAnswers: number[] = [];
  let differed = false;
  const opened = 'layers' in snapshot ? snapshot : readSnapshot(snapshot);
  const lifecycle = new ActorLifecycle(config, 'layers' in opened ? unpackValue(opened.state) : undefined);
  lifecycle.adopt(
    await boot(config, { ...lifecycle.callSettings, recorder: new JournalReplayer(), signal }, opened),
  );
  try {
    for (const section of sectionsOf(steps)) {
      const { linkage } = section[0];
      const recorded = linkage && unpackLinkage(linkage);
      const recorder = new JournalReplayer({
        recorded,
        present: linkageOf(config),
        tolerant: onDiffered !== undefined,
        preferRecorded,
      });
      for (const { number, entry, log } of section) {
        const callSettings = {
          ...lifecycle.callSettings,
          recorder,
          signal,
          timeoutMs: replayTimeoutMs(entry[1]),
        };
        if (await recorder.play(lifecycle, callSettings, log.events(), number)) {
          differed = true;
          onDiffered?.(number);
        } else if (recorder.pureAnswerChanged) withChangedAnswers.push(number);
      }
    }
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
  if (withChangedAnswers.length > 0 && !differed) {
    await lifecycle.stop();
    return replay(config, snapshot, steps, recovery, true);
  }
  for (const number of withChangedAnswers) onDiffered?.(number);
  const memoryBytes = (opened.capture.memories[0]?.pages ?? 0) * PAGE_BYTES;
  return { lifecycle, memoryBytes, converted: preferRecorded };
}

/**
 * The latest replay on a large stack. Such replays run one at a time, which bounds the memory that they use.
 */
let lastDeepReplay: Promise<unknown> = Promise.resolve();

/**
 * Like `replay`, however deep the calls went. They may have run in optimised code, whose frames are smaller than
 * those of the baseline code that a new process starts with. A larger stack covers that for ordinary functions,
 * and optimising the whole module covers those with thousands of locals.
 */
async function replayAtAnyDepth(
  ...args: [ActorConfig, ReplayStart, readonly ReplayStep[], RecoveryOptions]
): Promise<Recovered> {
  const [config, ...rest] = args;
  const ifTooDeep = (retry: () => Promise<Recovered>) => (error: unknown) =>
    error instanceof ReplayStackOverflow ? retry() : Promise.reject(error);
  const optimized = async () => {
    const { module, fuel, memoryBytes, setup } = config;
    const variant = { metered: fuel !== undefined, memoryBytes, deterministic: setup.deterministic };
    const program = await optimizedProgramOf(module, variant);
    return replay({ ...config, program, stackMb: LARGEST_STACK_MB }, ...rest);
  };
  const onLargeStack = () => {
    const replaying = lastDeepReplay.then(() =>
      replay({ ...config, stackMb: LARGE_STACK_MB }, ...rest).catch(ifTooDeep(optimized)),
    );
    lastDeepReplay = replaying.then(noop, noop);
    return replaying;
  };
  return replay(...args).catch(ifTooDeep(onLargeStack));
}

/**
 * Like `replayAtAnyDepth`, for entries that do not say how imports were declared. If they diverge, an import may have
 * been given its `params` since, so they are tried again without those. The journal's fingerprints check the guess.
 */
async function replayUndeclared(
  ...args: [ActorConfig, ReplayStart, readonly ReplayStep[], RecoveryOptions]
): Promise<Recovered> {
  const [config, snapshot, steps, recovery] = args;
  try {
    return await replayAtAnyDepth(...args);
  } catch (error) {
    if (!(error instanceof ReplayDiverged) || error instanceof ReplayStackOverflow || recovery.onDiffered)
      throw error;
    const { setup, bindings } = config;
    // An argument that is not a valid pointer fails before its import is called, and then any import may be
    // the cause.
    const suspects = (error.func === undefined ? [...setup.functions.keys()] : [error.func]).filter(
      (func) => setup.functions.get(func) && bindings.functions.get(func)?.effect,
    );
    if (suspects.length === 0) throw error;
    const functions = new Map(setup.functions);
    for (const func of suspects) functions.set(func, undefined);
    return replayUndeclared({ ...config, setup: { ...setup, functions } }, snapshot, steps, recovery).catch(
      (again) => Promise.reject(again instanceof ReplayDiverged ? error : again),
    );
  }
}

/**
 * Starts a guest from the snapshot `start`, and brings it to the end of `steps`. No handler runs, and nothing
 * is written.
 */
export async function recover(
  start: ReplayStart,
  steps: readonly ReplayStep[],
  recovery: RecoveryOptions,
): Promise<Recovered> {
  const present = await recovery.configFor(Rules.Current);
  const configOf = ({ log, linkage }: ReplayStep): ActorConfig | Promise<ActorConfig> => {
    if (log.rules !== Rules.Current) return recovery.configFor(log.rules);
    const same = !linkage || sameBytes(linkage, packedLinkageOf(present));
    return same ? present : relinked(present, unpackLinkage(linkage));
  };
  const sections = sectionsOf(steps);
  let snapshot = start;
  for (const section of sections) {
    const play = section[0].log.rules === Rules.First ? replayUndeclared : replayAtAnyDepth;
    const replayed = await play(await configOf(section[0]), snapshot, section, recovery);
    const { lifecycle } = replayed;
    if (section === sections.at(-1) && lifecycle.config === present)
      return { ...replayed, converted: replayed.converted || snapshot !== start };
    try {
      snapshot = await takeSnapshot(lifecycle).finally(() => lifecycle.stop());
    } catch (error) {
      if ((error as ActorError).code !== 'unsupported_feature') throw error;
      // The guest holds what no snapshot can, so the instance that replays it must be the one that goes on.
      return { ...(await replayAtAnyDepth(present, start, steps, recovery)), converted: false };
    }
  }
  return { ...(await replay(present, snapshot, [], recovery)), converted: snapshot !== start };
}
