import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { isDeepStrictEqual } from 'node:util';
import { noop } from '../../io/prepared-command.js';
import { ActorError, show } from '../../protocol/errors.js';
import type { CompiledModule } from '../../supervisor/module/compile.js';
import { checkSpawnOptions } from '../api/options.js';
import type { KindInfo } from '../api/types.js';
import { blobOf } from '../configs.js';
import { Damage, NewerFormat } from '../journal/records.js';
import { packValue, unpackValue } from '../journal/values.js';
import type { Operation } from '../operation.js';
import type { Kinds } from '../router.js';
import { compileUpload, define, type SpawnDeps } from '../spawn.js';
import { type Deployment, damagedKind, decodeDeployment, deployments } from './deployment.js';
import { checkKindName, kindInName, needsDeployedCode } from './names.js';

export type KindRegistryDeps = Pick<SpawnDeps, 'store' | 'configs' | 'settings' | 'framework'>;

/** A kind as it was at some moment after `readAt`, a time of `performance.now`. */
export interface KindReading {
  readonly deployment: Deployment | undefined;
  readonly readAt: number;
}

const infoOf = (kind: string, { version, module }: Deployment): KindInfo => ({ kind, version, module });

/** Checks the options of `deploy`, and gives them in their stored form. */
function toStoredOptions(given: unknown): Pick<Deployment, 'options' | 'state'> {
  const { state, snapshot, ...options } = checkSpawnOptions(given);
  if (snapshot)
    throw new ActorError(
      'invalid_options',
      'Invalid deploy options: a kind cannot have a snapshot, since a snapshot fits only one version of its code',
    );
  // An option that is `undefined` has no plain MessagePack form.
  const defined = (object: object) =>
    Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
  const limits = options.limits && defined(options.limits);
  return { options: defined({ ...options, limits }), state: packValue(state) };
}

/** Reads a kind that is about to be replaced. A damaged record may be replaced, but a later release's may not. */
function decodeReplaced(kind: string, bytes: Uint8Array | undefined): Deployment | undefined {
  try {
    return bytes && deployments.decode(bytes);
  } catch (error) {
    if (error instanceof NewerFormat || !(error instanceof Damage)) throw damagedKind(kind, error);
    return undefined;
  }
}

/** The kinds of a store. It handles `deploy`, `kinds` and `undeploy`, none of which touches an actor. */
export class KindRegistry implements Kinds {
  readonly #deps: KindRegistryDeps;
  /** The read of each kind that is under way. Actors share it if their calls arrived before it began. */
  readonly #reads = new Map<string, { readAt: number; result: Promise<KindReading> }>();
  /** The last deploy or undeploy. They run in the order in which they were asked. */
  #lastChange: Promise<unknown> = Promise.resolve();
  /** When this node last changed a kind. On a folder, no one else can. */
  changedAt = 0;

  constructor(deps: KindRegistryDeps) {
    this.#deps = deps;
  }

  /** Without `given`, the kind keeps the options of its last deploy. */
  deploy(source: unknown, name: unknown, given: unknown): Promise<KindInfo> {
    return this.#change(async () => {
      const { store, configs } = this.#deps;
      const kind = checkKindName(name);
      const asked = given === undefined ? undefined : toStoredOptions(given);
      const module = await compileUpload(source);
      for (;;) {
        const stored = await store.kinds.get(kind);
        const last = decodeReplaced(kind, stored.bytes);
        const { options, state } = asked ?? last ?? toStoredOptions({});
        await this.#checkRunnable(kind, module, options);
        const id = randomBytes(9).toString('base64url');
        const next = { id, version: (last?.version ?? 0) + 1, module: module.id, options, state };
        const bytes = deployments.encode(next);
        // This also replaces a damaged copy of the module, and so comes before the check for a repeat.
        await configs.save(module);
        if (
          last &&
          isDeepStrictEqual({ ...deployments.decode(bytes), id: last.id, version: last.version }, last)
        )
          return infoOf(kind, last);
        if (await store.kinds.put(kind, stored.revision, { bytes, module: blobOf(module) }))
          return infoOf(kind, next);
      }
    });
  }

  undeploy(name: unknown): Promise<void> {
    return this.#change(async () => {
      const { kinds } = this.#deps.store;
      const kind = checkKindName(name);
      for (;;) {
        const { bytes, revision } = await kinds.get(kind);
        if (!bytes) throw new ActorError('not_found', `There is no kind named ${show(kind)}`);
        if (await kinds.put(kind, revision, undefined)) return;
      }
    });
  }

  async list(): Promise<KindInfo[]> {
    const stored = await this.#deps.store.kinds.list();
    return stored.map(([kind, bytes]) => {
      const deployment = decodeReplaced(kind, bytes);
      // One damaged kind must not make the whole listing fail.
      return deployment ? infoOf(kind, deployment) : { kind, version: 0, module: '' };
    });
  }

  /** Reads a kind, and sees every deploy that had resolved on any node by the time `since`. */
  read(kind: string, since = performance.now()): Promise<KindReading> {
    const running = this.#reads.get(kind);
    if (running && running.readAt >= Math.max(since, this.changedAt)) return running.result;
    const readAt = performance.now();
    const result = this.#deps.store.kinds
      .get(kind)
      .then(({ bytes }) => ({ deployment: bytes && decodeDeployment(kind, bytes), readAt }))
      .finally(() => this.#reads.get(kind)?.result === result && this.#reads.delete(kind));
    this.#reads.set(kind, { readAt, result });
    return result;
  }

  /** A kind's deployment, or `undefined` also if its record is damaged, which must not stop the actors that exist. */
  async readIfSound(kind: string): Promise<Deployment | undefined> {
    try {
      return (await this.read(kind)).deployment;
    } catch (error) {
      if ((error as ActorError).code !== 'crashed') throw error;
      return undefined;
    }
  }

  /** Whether `operation` would create its actor, if that is missing. */
  async creates(operation: Operation | undefined): Promise<boolean> {
    if (!operation || !needsDeployedCode(operation)) return false;
    return (await this.readIfSound(kindInName(operation.name) as string)) !== undefined;
  }

  /** The module and the options of a deployment. It is `undefined` if a later deploy has let the module be deleted. */
  async load(kind: string, { id, module, options, state }: Deployment) {
    try {
      return {
        module: await this.#deps.configs.module(module),
        options: { ...options, state: unpackValue(state) },
      };
    } catch (error) {
      if (!(error instanceof Damage)) throw error;
      if ((await this.read(kind)).deployment?.id === id) throw damagedKind(kind, error);
      return undefined;
    }
  }

  /** Refuses what could never start, as far as that shows without running any of the guest's code. */
  async #checkRunnable(kind: string, module: CompiledModule, options: Deployment['options']): Promise<void> {
    const definition = define(this.#deps, { module, options, createdAt: 0 });
    if (definition.app)
      throw new ActorError(
        'unsupported_feature',
        'An app cannot be deployed as a kind, since apps cannot be upgraded. Use spawn or install',
      );
    await this.#deps.configs.of(`${kind}:`, definition, module);
  }

  #change<T>(work: () => Promise<T>): Promise<T> {
    const running = this.#lastChange.then(work).finally(() => {
      this.changedAt = performance.now();
    });
    this.#lastChange = running.catch(noop);
    return running;
  }
}
