import { noop } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import type { ActorConfig } from '../../supervisor/config.js';
import { BaseImage } from '../../supervisor/state/base-image.js';
import { type ModuleStart, moduleStartOf } from '../../supervisor/state/module-start.js';
import { NoThread } from '../../supervisor/thread/pool.js';
import { Damage } from '../journal/records.js';
import { PromiseCache } from '../promise-cache.js';
import type { Store } from '../store/store.js';

/** A smaller image is not worth storing: each actor's checkpoint just holds those few blocks itself. */
const MIN_STORED_BYTES = 64 * 1024;

/** Finds the base images that the checkpoints of a store lie on. */
export class BaseImages {
  readonly #store: Store;
  /** Whether the store was found to have each image undamaged. The image itself is held by `BaseImage`. */
  readonly #stored = new PromiseCache<boolean>();
  /** The setups under which initialisation has failed. Trying again could cost each actor a whole timeout. */
  readonly #failing = new WeakSet<ActorConfig['setup']>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** `image` if checkpoints should lie on it. Waking their actors then finds it without reading the store. */
  adopt(image: BaseImage): BaseImage | undefined {
    if (image.layer.bytes.length < MIN_STORED_BYTES) return undefined;
    void this.#stored.get(image.id, async () => true);
    return image;
  }

  /**
   * The image for an actor that starts from a whole snapshot. That actor does not need its module to be initialised,
   * so if that fails, as its limits may make it, this gives the image from before. It can also do without any.
   */
  async forSnapshot(config: ActorConfig, signal: AbortSignal | undefined): Promise<BaseImage | undefined> {
    const start = await this.#startOf(config, signal).catch(() => undefined);
    return start && this.adopt(start.image);
  }

  /** The image with this id. One that the store has lost is made again from the module, if that gives the same. */
  async byId(id: string, config: ActorConfig, signal: AbortSignal | undefined): Promise<BaseImage> {
    for (let stored = true; stored; ) {
      const reading = this.#stored.get(id, async () => (await this.#read(id))?.id === id);
      stored = await reading;
      const held = stored && BaseImage.find(id);
      if (held) return held;
      // Actors that wake together share the next reading too.
      this.#stored.forget(id, reading);
    }
    let { image } = await this.#startOf(config, signal);
    if (image.id !== id) ({ image } = await moduleStartOf(config, signal, false));
    if (image.id !== id) throw new Damage(`its base image ${id} is damaged or missing`);
    await this.#store.putModule(id, image.snapshot).catch(noop);
    return image;
  }

  /** Finds the image after initialisation, or the one before if the guest fails in it. */
  async #startOf(config: ActorConfig, signal: AbortSignal | undefined): Promise<ModuleStart> {
    try {
      if (!this.#failing.has(config.setup)) return await moduleStartOf(config, signal);
    } catch (error) {
      if (signal?.aborted || error instanceof NoThread) throw error;
      this.#failing.add(config.setup);
    }
    return moduleStartOf(config, signal, false);
  }

  async #read(id: string): Promise<BaseImage | undefined> {
    try {
      const bytes = await this.#store.getModule(id);
      return bytes && (await BaseImage.of(bytes));
    } catch (error) {
      const { code } = error as ActorError;
      if (code === 'crashed' || code === 'invalid_snapshot') return undefined;
      throw error;
    }
  }
}
