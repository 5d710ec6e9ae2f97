import type { ActorError } from '../protocol/errors.js';
import { notFound } from './api/names.js';
import type { ActorDetails, ActorInfo } from './api/types.js';
import type { ActorConfigs } from './configs.js';
import type { Framework } from './framework.js';
import { Damage, type Definition, definitions } from './journal/records.js';
import type { ActorRunner } from './scheduler/actor-runner.js';
import type { Store } from './store/store.js';

/** Used in place of a module that cannot be read, so that a damaged actor can still be described. */
const UNKNOWN_MODULE = { imports: [], exports: [] };

/**
 * Decodes a definition, or gives a blank one if it is damaged. One damaged actor must not make a whole
 * listing fail.
 */
function openOrBlank(bytes: Uint8Array): Definition {
  try {
    return definitions.decode(bytes);
  } catch {
    return { module: '', createdAt: 0, app: false, options: {} };
  }
}

/** What `list` says of an actor. `runner` is absent unless the actor is in use on this node. */
export function infoOf(
  nodeId: string,
  name: string,
  definition: Uint8Array | Definition,
  runner: ActorRunner | undefined,
): ActorInfo {
  const { module, createdAt, app } = definition instanceof Uint8Array ? openOrBlank(definition) : definition;
  const actor = runner?.actor;
  const mailbox = (runner?.queue.size ?? 0) + (actor?.running ? 1 : 0);
  const info = { name, module, createdAt, app, mailbox };
  if (!actor) return { ...info, status: 'hibernating' };
  return { ...info, status: 'awake', memoryBytes: actor.memoryBytes, node: nodeId };
}

interface DescribeDeps {
  readonly nodeId: string;
  readonly store: Store;
  readonly configs: ActorConfigs;
  readonly framework: Pick<Framework, 'hostedApps'>;
}

/** Handles the operation `describe`. It does not wake the actor, and works for a damaged one too. */
export async function describe(
  { nodeId, store, configs, framework }: DescribeDeps,
  name: string,
  runner: ActorRunner | undefined,
): Promise<ActorDetails> {
  const bytes = await store.getDefinition(name).catch((error: ActorError) => {
    if (error.code !== 'crashed') throw error;
    return new Uint8Array();
  });
  if (!bytes) throw notFound(name);
  const { module, options } = openOrBlank(bytes);
  const { imports, exports } =
    module === ''
      ? UNKNOWN_MODULE
      : await configs.module(module).catch(async (error) => {
          if (!(error instanceof Damage)) throw error;
          // The module is deleted with its last actor, which may have been removed meanwhile.
          if (!(await store.getDefinition(name))) throw notFound(name);
          return UNKNOWN_MODULE;
        });
  await runner?.actor?.measure();
  const info = infoOf(nodeId, name, bytes, runner);
  const dropped = info.app && { dropped: framework.hostedApps.get(name)?.dropped ?? 0 };
  return { ...info, ...dropped, limits: options.limits ?? {}, imports, exports };
}
