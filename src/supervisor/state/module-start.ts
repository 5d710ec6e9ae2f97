import { withZeroedMutables } from '../../host/globals.js';
import { ActorError } from '../../protocol/errors.js';
import type { Program } from '../../protocol/messages.js';
import { submit } from '../access.js';
import { boot, UNCONSTRUCTED, UNINITIALIZED } from '../boot.js';
import type { ActorConfig } from '../config.js';
import type { CallRecorder } from '../imports/call-recorder.js';
import type { ImportRoute } from '../imports/import-route.js';
import { ActorLifecycle } from '../lifecycle.js';
import { aborted } from '../mailbox.js';
import { onAbort } from '../signals.js';
import { BaseImage } from './base-image.js';
import { snapshotCommand } from './snapshots.js';

/** What all the actors of one module, with the same built-ins and limits, have in common when they start. */
export interface ModuleStart {
  readonly image: BaseImage;
  /**
   * True if the image was taken after initialisation, so that loading it starts an actor. That is so only if
   * initialisation used nothing that could differ between actors. Otherwise no guest code has run in the image.
   */
  readonly initialized: boolean;
}

/** Unwinds a guest at its first import, clock or other host I/O, and notes that. No handler is asked. */
export class ImportRefuser implements CallRecorder {
  readonly live = false;
  readonly globalWrites = undefined;
  refused = false;

  opened({ label }: ImportRoute): ImportRoute {
    this.refused = true;
    const error = new ActorError('import_failed', `${label} is not answered for a base image`);
    return { label, effect: false, ask: () => undefined, accept: () => error };
  }

  globals(): [] {
    return [];
  }

  accessorFailed(): void {}
  sent(): void {}
  replied(): void {}
  resumed(): void {}
  annotate(): void {}
}

/** Whether a guest can read something of its own actor without asking the parent. */
const hasOwnInput = ({ setup: { args, env, config, preopens }, bindings }: ActorConfig): boolean =>
  args.length +
    Object.keys(env).length +
    Object.keys(config).length +
    preopens.length +
    bindings.globals.size >
  0;

/** Everything besides the program that decides how initialisation goes. */
function keyOf(config: ActorConfig, initialize: boolean): string {
  const { builtins, rules, answersAddedModules, allocator, heapBytes, functions, strict, problems } =
    config.setup;
  const linking = [builtins, rules, answersAddedModules, [...functions.keys()], strict, problems];
  // With the timeout in the key, no actor waits for an initialisation that may run longer than its own could.
  return JSON.stringify([linking, allocator, heapBytes, config.fuel, config.timeoutMs, initialize]);
}

async function takeImage(
  config: ActorConfig,
  recorder: ImportRefuser,
  initialize: boolean,
  signal?: AbortSignal,
) {
  const lifecycle = new ActorLifecycle({ ...config, owner: undefined }, undefined);
  const callSettings = { ...lifecycle.callSettings, recorder, signal };
  lifecycle.adopt(await boot(lifecycle.config, callSettings, initialize ? UNCONSTRUCTED : UNINITIALIZED));
  const snapshot = await submit(lifecycle, snapshotCommand(config), callSettings).finally(() =>
    lifecycle.stop(),
  );
  return { image: await BaseImage.of(snapshot), initialized: initialize };
}

async function findStart(
  config: ActorConfig,
  initialize: boolean,
  signal: AbortSignal | undefined,
): Promise<ModuleStart> {
  const refuser = new ImportRefuser();
  try {
    if (initialize) return await takeImage(config, refuser, true, signal);
  } catch (error) {
    if (!refuser.refused) throw error;
  }
  return takeImage({ ...config, bindings: withZeroedMutables(config.bindings) }, refuser, false, signal);
}

/** A `ModuleStart` that does not keep its image in memory. */
type KnownStart = Omit<ModuleStart, 'image'> & { readonly imageId: string };

const starts = new WeakMap<Program, Map<string, Promise<KnownStart>>>();

/** Resolves when `work` has ended in any way, or rejects as soon as `signal` aborts. */
function endOf(work: Promise<unknown>, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw aborted(signal);
    const unlisten = signal && onAbort(signal, () => reject(aborted(signal)));
    const end = () => {
      unlisten?.();
      resolve();
    };
    work.then(end, end);
  });
}

/**
 * Finds the base image for actors with `config`, by starting an instance for that purpose. The result is kept for as
 * long as the image stays in memory. Rejects if the module cannot be linked or initialised, as starting an actor would.
 * If `initialize` is false, no guest code is run.
 */
export async function moduleStartOf(
  config: ActorConfig,
  signal?: AbortSignal,
  initialize = !hasOwnInput(config),
): Promise<ModuleStart> {
  const known = starts.get(config.program) ?? new Map<string, Promise<KnownStart>>();
  starts.set(config.program, known);
  const key = keyOf(config, initialize);
  // Another actor's attempt may fail for its own signal or timeout, so this one then tries for itself.
  for (let other = known.get(key); other; other = known.get(key)) {
    await endOf(other, signal);
    if (known.get(key) !== other) continue;
    const { imageId, ...rest } = await other;
    const image = BaseImage.find(imageId);
    if (image) return { ...rest, image };
    if (known.get(key) === other) break;
  }
  const finding = findStart(config, initialize, signal);
  const found = finding.then(({ image, ...rest }) => ({ ...rest, imageId: image.id }));
  known.set(key, found);
  found.catch(() => known.delete(key));
  return finding;
}
