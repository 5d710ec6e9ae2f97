import { ActorError } from '../../../../protocol/errors.js';
import type { Handle } from '../../../../protocol/host-io/files.js';
import type { Host } from '../../../common/worker/instance.js';
import { heldBytes, type Resource, type ResourceKind } from './resources.js';

export const MAX_RESOURCES = 16_384;
/** The most that all resources may hold together, which is mostly HTTP bodies. */
const MAX_HELD_BYTES = 64 * 2 ** 20;
/** Numbers count up to this one before any is used again. */
export const LAST_NUMBER = 2 ** 30;

/** A file or folder, other than a preopen, that is open on the parent. */
interface OpenHandle {
  readonly kind: 'file' | 'folder';
  readonly path: string;
  /** How many resources use it. A stream may outlive its descriptor. */
  users: number;
}

/** The WASI resources of one instance, by the numbers that stand for them in the guest's handle tables. */
export class ResourceTable {
  readonly open = new Map<Handle, OpenHandle>();
  lastNumber = 0;
  readonly #host: Host;
  readonly #entries = new Map<number, { readonly resource: Resource; bytes: number }>();
  #bytes = 0;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Adds a resource, and gives its number. */
  add(resource: Resource): number {
    if (this.#entries.size >= MAX_RESOURCES)
      this.#exceed(
        `has ${MAX_RESOURCES} WASI resources open, which is the most. It must drop those it is done with`,
      );
    do this.lastNumber = (this.lastNumber % LAST_NUMBER) + 1;
    while (this.#entries.has(this.lastNumber));
    this.set(this.lastNumber, resource);
    return this.lastNumber;
  }

  /** Puts a resource under `id`, in place of any that is there. */
  set(id: number, resource: Resource): void {
    const open = 'handle' in resource && this.open.get(resource.handle);
    if (open) open.users++;
    this.drop(id);
    this.#entries.set(id, { resource, bytes: 0 });
    this.resized(id);
  }

  /** Counts the bytes of a resource again after it has changed, and ends the call if there are too many. */
  resized(id: number): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    const bytes = heldBytes(entry.resource);
    this.#bytes += bytes - entry.bytes;
    entry.bytes = bytes;
    if (this.#bytes > MAX_HELD_BYTES)
      this.#exceed(`holds more than ${MAX_HELD_BYTES} bytes in WASI resources, such as HTTP bodies`);
  }

  find(id: number): Resource | undefined {
    return this.#entries.get(id)?.resource;
  }

  /** Gives a resource of one of `kinds`. Only a component that declares WASI's types wrongly can pass another. */
  get<Kind extends ResourceKind>(id: number, ...kinds: Kind[]): Resource<Kind> {
    const resource = this.find(id);
    if (resource && kinds.includes(resource.kind as Kind)) return resource as Resource<Kind>;
    throw new TypeError(`expected a resource of the kind ${kinds.join(' or ')}`);
  }

  /** Removes a resource whose ownership the guest has passed to the host, and gives it. */
  take<Kind extends ResourceKind>(id: number, ...kinds: Kind[]): Resource<Kind> {
    const resource = this.get(id, ...kinds);
    this.drop(id);
    return resource;
  }

  /** Removes a resource, and closes its file if nothing else uses that. */
  drop(id: number): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    this.#entries.delete(id);
    this.#bytes -= entry.bytes;
    if (!('handle' in entry.resource)) return;
    const { handle } = entry.resource;
    const open = this.open.get(handle);
    if (!open || --open.users > 0) return;
    this.open.delete(handle);
    this.#host.io('close', handle);
  }

  list(): [id: number, resource: Resource][] {
    return [...this.#entries].map(([id, { resource }]) => [id, resource]);
  }

  /** Forgets everything, for a restore. The parent closes the files by itself then. */
  clear(): void {
    this.#entries.clear();
    this.open.clear();
    this.#bytes = 0;
  }

  #exceed(what: string): never {
    return this.#host.fail(new ActorError('limit_exceeded', `The guest ${what}`));
  }
}
