import { noop } from '../../io/prepared-command.js';
import type { ActorError } from '../../protocol/errors.js';
import type { ActorConfig } from '../../supervisor/config.js';
import { BaseImage } from '../../supervisor/state/base-image.js';
import { moduleStartOf } from '../../supervisor/state/module-start.js';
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
   * The image for an actor that starts from a whole snapshot. That actor can do without one, so this gives
   * `undefined` if the module cannot be initialised.
   */
  async forSnapshot(config: ActorConfig, signal: AbortSignal | undefined): Promise<BaseImage | undefined> {
    const start = await moduleStartOf(config, signal).catch(() => undefined);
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
    const { image } = await moduleStartOf(config, signal);
    if (image.id !== id) throw new Damage(`its base image ${id} is damaged or missing`);
    await this.#store.putModule(id, image.snapshot).catch(noop);
    return image;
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
