import { decodeState, encodeState } from '../../io/state-codec.js';
import { ActorError } from '../../protocol/errors.js';
import { submit } from '../access.js';
import { boot } from '../boot.js';
import type { ActorConfig } from '../config.js';
import { ActorLifecycle } from '../lifecycle.js';
import type { CallSettings } from '../pending-command.js';
import { BaseImage } from '../state/base-image.js';
import { loadLayersCommand } from '../state/layered-state.js';
import { ImportRefuser } from '../state/module-start.js';
import { snapshotCommand } from '../state/snapshots.js';
import { startInstance } from '../state/start-instance.js';
import type { WorkerSession } from '../thread/session.js';
import type { InitialState } from '../tree/initial-state.js';

/** The state that a pool's actors start from. */
export interface StartingPoint {
  /** Creates an instance in that state, and puts its host state in `callSettings.cell`. */
  boot(callSettings: CallSettings): Promise<WorkerSession>;
  /** Queues the command that returns a used actor to that state. Only a `fresh` pool has this. */
  reset?(lifecycle: ActorLifecycle): Promise<unknown>;
}

/** Has each actor initialise itself, as `start` would. */
export const separateStart = (config: ActorConfig, initial: InitialState): StartingPoint => ({
  boot(callSettings) {
    callSettings.cell.state = initial.state();
    return startInstance(config, callSettings, initial.snapshot);
  },
});

/** Initialises one instance, and gives its image and its encoded host state. */
async function captureInitialized(config: ActorConfig, initial: InitialState) {
  const lifecycle = new ActorLifecycle(config, undefined);
  const { callSettings } = lifecycle;
  lifecycle.adopt(await separateStart(config, initial).boot(callSettings));
  try {
    // The encoding shares its bytes with what was encoded, so it is made of a copy that nobody else holds.
    const state = encodeState(decodeState(encodeState(callSettings.cell.state)));
    callSettings.cell.state = undefined;
    const image = await BaseImage.of(await submit(lifecycle, snapshotCommand(config), callSettings));
    return { image: image.state, state };
  } catch (cause) {
    if (!(cause instanceof ActorError) || cause.code !== 'unsupported_feature') throw cause;
    const message = `A fresh pool must save the state after initialisation. ${cause.message}`;
    throw new ActorError(cause.code, message, { cause });
  } finally {
    await lifecycle.stop();
  }
}

/**
 * Initialises the module once, and has all the actors start from the result and return to it. The image lies in
 * shared memory, and a reset overwrites only the blocks that differ from it.
 */
export async function sharedStart(config: ActorConfig, initial: InitialState): Promise<StartingPoint> {
  const { image, state } = await captureInitialized(config, initial);
  const load = loadLayersCommand(image);
  // The image holds old values of the host's mutable globals. This recorder keeps them from reaching the host.
  const recorder = new ImportRefuser();
  return {
    boot(callSettings) {
      callSettings.cell.state = decodeState(state);
      return boot(config, { ...callSettings, recorder }, image);
    },
    reset(lifecycle) {
      lifecycle.callSettings.cell.state = decodeState(state);
      return submit(lifecycle, load, { ...lifecycle.callSettings, recorder });
    },
  };
}
