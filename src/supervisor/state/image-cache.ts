import { clearTimeout, setTimeout } from '../../protocol/timers.js';

/** How long an image stays in memory after it was last asked for. */
const KEEP_MS = 5 * 60_000;
/** The most that is kept for later use. The latest image is kept whatever its size. */
const MAX_KEPT_BYTES = 512 * 2 ** 20;

interface Image {
  readonly id: string;
  readonly snapshot: Uint8Array;
}

/** Finds images by id: those that something still holds, such as an awake actor, and the most recently used. */
export class ImageCache<T extends Image> {
  readonly #alive = new Map<string, WeakRef<T>>();
  /** The images that the cache itself holds, least recently used first, each with the timer that lets it go. */
  readonly #kept = new Map<T, NodeJS.Timeout>();
  #keptBytes = 0;

  get(id: string): T | undefined {
    const image = this.#alive.get(id)?.deref();
    return image && this.#keep(image);
  }

  add(image: T): T {
    for (const [id, reference] of this.#alive) if (!reference.deref()) this.#alive.delete(id);
    this.#alive.set(image.id, new WeakRef(image));
    return this.#keep(image);
  }

  #keep(image: T): T {
    this.#release(image);
    this.#kept.set(image, setTimeout(() => this.#release(image), KEEP_MS).unref());
    this.#keptBytes += image.snapshot.length;
    for (const oldest of this.#kept.keys()) {
      if (oldest === image || this.#keptBytes <= MAX_KEPT_BYTES) break;
      this.#release(oldest);
    }
    return image;
  }

  #release(image: T): void {
    clearTimeout(this.#kept.get(image));
    if (this.#kept.delete(image)) this.#keptBytes -= image.snapshot.length;
  }
}
