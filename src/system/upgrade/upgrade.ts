import { chooseBuiltins, defaultBuiltins } from '../../guests/builtins.js';
import { noop } from '../../io/prepared-command.js';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { Rules } from '../../protocol/setup.js';
import { type CommandTarget, submit } from '../../supervisor/access.js';
import { boot, construct } from '../../supervisor/boot.js';
import { hostAnswersOf } from '../../supervisor/imports/routes.js';
import { ActorLifecycle } from '../../supervisor/lifecycle.js';
import { type Artifact, artifactOf, type CompiledModule } from '../../supervisor/module/compile.js';
import { moduleStartOf } from '../../supervisor/state/module-start.js';
import { snapshotCommand } from '../../supervisor/state/snapshots.js';
import { checkUpgradeOptions } from '../api/options.js';
import type { UpgradeOptions } from '../api/types.js';
import { blobOf } from '../configs.js';
import { type Definition, definitions } from '../journal/records.js';
import { JournalReplayer } from '../journal/replayer.js';
import type { KindRegistry } from '../kinds/registry.js';
import type { AwakeSlots } from '../scheduler/slots.js';
import { compileUpload, define, type SpawnDeps } from '../spawn.js';
import { Fenced } from '../store/store.js';
import type { Turn } from '../turn/turn.js';
import { moveData } from './move-data.js';

/*
 * An upgrade is a turn on the old guest. It starts the new guest beside that, moves the data over, and ends with a
 * journal entry that holds the new definition and a snapshot of the new guest. Appending that entry is the one step
 * that makes the upgrade happen. Both guests are then stopped, and the actor wakes from the entry like any other.
 */

export interface UpgradeDeps extends SpawnDeps {
  readonly kinds: KindRegistry;
  readonly slots: AwakeSlots;
}

/** What an actor is upgraded to. */
export interface UpgradeTarget extends UpgradeOptions {
  readonly module: CompiledModule;
  readonly definition: Definition;
  /** True if only options change that the guest cannot see, so that the whole instance carries over. */
  readonly keepsInstance?: boolean;
}

/** Handles the operation `upgrade`. The actor keeps its options, and gains the built-ins that only the new code needs. */
export async function handleUpgrade(
  deps: UpgradeDeps,
  turn: Turn,
  source: unknown,
  given: unknown,
): Promise<void> {
  const { transfer } = checkUpgradeOptions(given);
  const module = await compileUpload(source);
  const { options, createdAt, kind } = turn.actor.definition;
  const { settings, kinds } = deps;
  const usualBuiltinsOf = (code: CompiledModule) => {
    const { layout } = (artifactOf(code) as Artifact).plain;
    const option = settings.builtins ?? defaultBuiltins(layout);
    return chooseBuiltins(layout, option, Rules.Current, hostAnswersOf(settings));
  };
  // If the old code would have got a built-in too and the actor lacks it, it was left out on purpose.
  const offered = usualBuiltinsOf(turn.config.module);
  const added = usualBuiltinsOf(module).filter((name) => !offered.includes(name));
  const builtins = Array.isArray(options.builtins)
    ? [...new Set([...options.builtins, ...added])]
    : options.builtins;
  // The actor counts as having followed the present deploy. Otherwise its next call would undo this upgrade.
  const deployment = kind === undefined ? undefined : (await kinds.readIfSound(kind))?.id;
  const membership = kind === undefined ? undefined : { kind, ...(deployment && { deployment }) };
  const definition = define(deps, { module, options: { ...options, builtins }, createdAt, membership });
  await upgradeActor(deps, turn, { module, definition, transfer });
}

/** Does all of an upgrade but commit it. The turn's entry is left in `turn.upgrade`. */
export async function upgradeActor(deps: UpgradeDeps, turn: Turn, target: UpgradeTarget): Promise<void> {
  const { actor } = turn;
  const previous = actor.definition;
  const definition = { ...target.definition, upgrades: (previous.upgrades ?? 0) + 1 };
  turn.fingerprint = target.module.id.slice(0, 16);
  let snapshot: Uint8Array;
  try {
    if (previous.app || definition.app)
      throw new ActorError(
        'unsupported_feature',
        "an app's timers, widgets and handlers point into its code. Remove the actor, and install the new module",
      );
    snapshot = await buildNewGuest(deps, turn, target);
  } catch (cause) {
    // The function may still hold the old guest, and must not change it outside a turn.
    if (target.transfer) actor.invalidate();
    const code = cause instanceof ActorError ? cause.code : 'import_failed';
    throw new ActorError(code, `Cannot upgrade ${show(actor.name)}: ${messageOf(cause)}`, { cause });
  }
  await prepareStore(deps, turn, target.module);
  turn.upgrade = {
    previous: definitions.encode(previous),
    definition: definitions.encode(definition),
    snapshot,
  };
  actor.invalidate();
}

/** Starts the new guest, moves the data into it, and returns its snapshot. The new guest is stopped in any case. */
async function buildNewGuest(deps: UpgradeDeps, turn: Turn, target: UpgradeTarget): Promise<Uint8Array> {
  const { actor, recorder } = turn;
  const config = await deps.configs.of(actor.name, target.definition, target.module);
  const lifecycle = new ActorLifecycle(config, undefined);
  const aborter = new AbortController();
  const { signal } = aborter;
  // The two guests share the turn's host state and its recorder, so their imports are effects of this one turn.
  const { cell, context } = turn.callSettings;
  const callSettings = { ...lifecycle.callSettings, cell, context, recorder, signal };
  const unrecorded = { ...callSettings, recorder: new JournalReplayer() };
  const newGuest: CommandTarget = { config, callSettings, submit: (pending) => lifecycle.submit(pending) };

  const start = async () => {
    if (target.keepsInstance) {
      const old = await turn.runCommand(snapshotCommand(turn.config));
      return { session: await boot(config, unrecorded, old), constructed: true };
    }
    const { initialized, image } = await moduleStartOf(config, signal);
    const session = await (initialized ? boot(config, unrecorded, image.state) : boot(config, callSettings));
    return { session, constructed: !initialized };
  };
  const build = async () => {
    const { session, constructed } = await deps.slots.withSpareThread(start);
    lifecycle.adopt(session);
    if (signal.aborted) await session.end(signal.reason);
    signal.throwIfAborted();
    if (!constructed) await construct(config, (prepared) => submit(newGuest, prepared, callSettings));
    if (!target.keepsInstance) await moveData(turn, newGuest, target.transfer);
    // A call that failed may have left either guest half way, even if `transfer` caught the error.
    if (!recorder.whole)
      throw recorder.invalidated ?? new ActorError('invalid_args', 'transfer ended before one of its calls');
    return submit(newGuest, snapshotCommand(config), unrecorded);
  };
  // `remove` and `close` interrupt a turn by ending the old guest. The upgrade must then end too.
  const interrupted = actor.lifecycle.closed.then(({ error }) => {
    const reason = error ?? new ActorError('stopped', 'The actor was stopped');
    aborter.abort(reason);
    throw reason;
  });
  interrupted.catch(noop);
  try {
    return await Promise.race([build(), interrupted]);
  } finally {
    await lifecycle.stop();
  }
}

/**
 * Makes the new module a use of the actor, so that it is not deleted once the entry names it. The stored definition
 * is marked too, which tells a listing that the journal may have a later one.
 */
async function prepareStore({ store }: UpgradeDeps, { actor }: Turn, module: CompiledModule): Promise<void> {
  // A checkpoint that is still being stored would end the new use again.
  await actor.settled();
  const [head, stored] = [await actor.journal.cut(), await store.getDefinition(actor.name)];
  if (!stored) throw new Fenced(actor.name);
  const marked = definitions.encode({ ...definitions.decode(stored), superseded: true });
  actor.definitionMarked = true;
  await store.putDefinition(actor.name, head, marked, blobOf(module));
}
