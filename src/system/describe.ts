import type { ActorError } from '../protocol/errors.js';
import type { CompiledModule } from '../supervisor/module/compile.js';
import { conventionOf } from '../supervisor/module/programs.js';
import { notFound } from './api/names.js';
import type { ActorDetails, ActorInfo } from './api/types.js';
import type { ActorConfigs } from './configs.js';
import type { Framework } from './framework.js';
import { Damage, type Definition, definitions } from './journal/records.js';
import type { KindFollower } from './kinds/follower.js';
import { kindInName } from './kinds/names.js';
import type { KindRegistry } from './kinds/registry.js';
import type { AnswerOf } from './operation.js';
import type { ActorRunner } from './scheduler/actor-runner.js';
import { define, type SpawnDeps } from './spawn.js';
import type { Store } from './store/store.js';
import { presentDefinition } from './upgrade/present-code.js';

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

/** An actor's present definition, given the one that the store lists. It is blank if that is damaged. */
export const definitionToShow = (store: Store, name: string, stored: Uint8Array): Promise<Definition> =>
  presentDefinition(store, name, openOrBlank(stored));

/** What `list` says of an actor. `runner` is absent unless the actor is in use on this node. */
export function infoOf(
  nodeId: string,
  name: string,
  definition: Definition,
  runner: ActorRunner | undefined,
): ActorInfo {
  const { module, createdAt, app, kind } = definition;
  const actor = runner?.actor;
  const mailbox = (runner?.queue.size ?? 0) + (actor?.running ? 1 : 0);
  const info = { name, module, createdAt, app, mailbox, ...(kind !== undefined && { kind }) };
  if (!actor) return { ...info, status: 'hibernating' };
  return { ...info, status: 'awake', memoryBytes: actor.memoryBytes, node: nodeId };
}

interface StoreDeps {
  readonly store: Store;
  readonly configs: ActorConfigs;
}

interface DescribeDeps extends StoreDeps {
  readonly nodeId: string;
  readonly framework: Pick<Framework, 'hostedApps'>;
  readonly kindFollower: Pick<KindFollower, 'failureOf'>;
}

/** Reads an actor's definition and its module. A damaged definition is blank, and a damaged module is absent. */
async function readStored({ store, configs }: StoreDeps, name: string) {
  const bytes = await store.getDefinition(name).catch((error: ActorError) => {
    if (error.code !== 'crashed') throw error;
    return new Uint8Array();
  });
  if (!bytes) throw notFound(name);
  const definition = await definitionToShow(store, name, bytes);
  if (definition.module === '') return { definition, module: undefined };
  const module = await configs.module(definition.module).catch(async (error) => {
    if (!(error instanceof Damage)) throw error;
    // The module is deleted with its last actor, which may have been removed meanwhile.
    if (!(await store.getDefinition(name))) throw notFound(name);
    return undefined;
  });
  return { definition, module };
}

async function functionsOf(module: CompiledModule | undefined, { options: { builtins } }: Definition) {
  // Only the first release stored 'auto', and it had no typed guests.
  return module && (await conventionOf(module, Array.isArray(builtins) ? builtins : [])).functions;
}

/** Handles the operation `describe`. It does not wake the actor, and works for a damaged one too. */
export async function describe(
  deps: DescribeDeps,
  name: string,
  runner: ActorRunner | undefined,
): Promise<ActorDetails> {
  const { definition, module } = await readStored(deps, name);
  const { imports, exports } = module ?? UNKNOWN_MODULE;
  const functions = await functionsOf(module, definition);
  await runner?.actor?.measure();
  const info = infoOf(deps.nodeId, name, definition, runner);
  const dropped = info.app && { dropped: deps.framework.hostedApps.get(name)?.dropped ?? 0 };
  const limits = definition.options.limits ?? {};
  const upgradeError = await deps.kindFollower.failureOf(name, definition);
  return {
    ...info,
    ...dropped,
    limits,
    imports,
    exports,
    ...(functions && { functions }),
    ...(upgradeError && { upgradeError }),
  };
}

type CalleeDeps = SpawnDeps & { readonly kinds: KindRegistry; readonly kindFollower: KindFollower };

/** The deployed code, if the next call of this actor is to create it or upgrade it. */
async function comingCode(deps: CalleeDeps, name: string, awake: Definition | undefined) {
  const kind = awake ? awake.kind : kindInName(name);
  if (kind === undefined) return undefined;
  const deployment = await deps.kinds.readIfSound(kind);
  if (!deployment) return undefined;
  const stored = awake ? undefined : await deps.store.getDefinition(name);
  const present = awake ?? (stored && (await definitionToShow(deps.store, name, stored)));
  if (present && (present.kind !== kind || present.deployment === deployment.id)) return undefined;
  if (present && (await deps.kindFollower.failureOf(name, present))) return undefined;
  const code = await deps.kinds.load(kind, deployment);
  return code && { module: code.module, definition: define(deps, { ...code, createdAt: 0 }) };
}

/** Handles the operation `callee`. For an awake actor of no kind it does not touch the store. */
export async function describeCallee(
  deps: CalleeDeps,
  name: string,
  runner: ActorRunner | undefined,
): Promise<AnswerOf<'callee'>> {
  const awake = runner?.actor?.valid ? runner.actor : undefined;
  const coming = await comingCode(deps, name, awake?.definition);
  if (awake && !coming) {
    const { module, convention } = awake.lifecycle.config;
    return { exports: module.exports, functions: convention.functions };
  }
  const { definition, module } = coming ?? (await readStored(deps, name));
  return { exports: module?.exports ?? [], functions: await functionsOf(module, definition) };
}
