import { show } from '../../../protocol/errors.js';
import type { Host } from '../../common/worker/instance.js';
import { isUserResource } from '../functions.js';
import type { ComponentPlan, Resource } from '../plan.js';
import { type HandleCodec, type HandleType, Misfit } from '../values/packing.js';
import type { ListCodec } from '../values/wire.js';
import type { HandleQuota, Representation } from './abi/handle-table.js';

export type SavedHostHandles = readonly (readonly [handle: string, resource: number, rep: Representation])[];

const RANDOM_BYTES = 12;

/**
 * The resources that the user holds, by their handles. A handle is a string with random bits, because a counter would
 * start again after a rollback or a restore, and in every other actor. The bits are drawn once for each list of
 * values that holds a new handle, through host I/O, so a replay gives the same handles.
 */
export class HostHandles implements HandleCodec {
  readonly #host: Host;
  readonly #resources: readonly Resource[];
  readonly #quota: HandleQuota;
  readonly #held = new Map<string, { readonly resource: number; readonly rep: Representation }>();
  /** How the list that is being decoded uses each of its handles. */
  readonly #uses = new Map<string, HandleType['kind']>();
  /** The random bits of the list that is being encoded, and how many handles have them. */
  #random = '';
  #issued = 0;

  constructor(host: Host, { resources }: ComponentPlan, quota: HandleQuota) {
    this.#host = host;
    this.#resources = resources;
    this.#quota = quota;
  }

  /** Encodes values for the parent. The user holds the resources that they own from now on. */
  send(codec: ListCodec, values: readonly unknown[]): unknown[] {
    this.#issued = 0;
    return codec.encode(values, this);
  }

  /** Decodes values from the parent. The handles that they give away end only if all values are right. */
  receive(codec: ListCodec, encoded: unknown[]): unknown[] {
    const uses = this.#uses;
    try {
      const values = codec.decode(encoded, this);
      if (uses.size > 0)
        for (const [handle, kind] of uses)
          if (kind === 'own' && this.#held.delete(handle)) this.#quota.used--;
      return values;
    } finally {
      if (uses.size > 0) uses.clear();
    }
  }

  encode(rep: unknown, { kind, resource }: HandleType): string {
    if (isUserResource(this.#resources[resource] as Resource)) return rep as string;
    if (this.#issued === 0)
      this.#random = Buffer.from(this.#host.io('random', RANDOM_BYTES)[0]).toString('hex');
    const handle = `handle-${this.#random}-${this.#issued++}`;
    // A borrowed resource is not kept. Only an import is lent one, and its handler cannot call the component.
    if (kind === 'own') {
      this.#quota.take();
      this.#held.set(handle, { resource, rep: rep as Representation });
    }
    return handle;
  }

  decode(handle: string, { kind, resource }: HandleType): Representation {
    if (isUserResource(this.#resources[resource] as Resource)) return handle;
    const held = this.#held.get(handle);
    if (!held)
      throw new Misfit(
        `is not a live handle: ${show(handle)} was dropped or given away, or comes from another actor or state`,
      );
    if (held.resource !== resource) throw new Misfit('is the handle of another type of resource');
    const earlier = this.#uses.get(handle);
    if (earlier && (earlier === 'own' || kind === 'own'))
      throw new Misfit('is a handle that the call both gives away and uses a second time');
    this.#uses.set(handle, kind);
    return held.rep;
  }

  save(): SavedHostHandles {
    return Array.from(this.#held, ([handle, { resource, rep }]) => [handle, resource, rep]);
  }

  /** Replaces the contents. The caller has checked `saved`, and has reset the quota. */
  load(saved: SavedHostHandles): void {
    this.#held.clear();
    for (const [handle, resource, rep] of saved) this.#held.set(handle, { resource, rep });
    this.#quota.used += this.#held.size;
  }
}
