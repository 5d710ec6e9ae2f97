/**
 * The size of each cache. Awake actors hold on to what they use, so evicting an entry only makes a later
 * wake slower.
 */
const MAX_CACHED = 128;

/** A least-recently-used cache of promises. A promise that rejects is removed. */
export class PromiseCache<T> {
  readonly #cached = new Map<string, Promise<T>>();

  get(key: string, make: () => Promise<T>): Promise<T> {
    let value = this.#cached.get(key);
    if (!value) {
      value = make();
      value.catch(() => this.#cached.delete(key));
    }
    this.#cached.delete(key);
    this.#cached.set(key, value);
    if (this.#cached.size > MAX_CACHED) this.#cached.delete(this.#cached.keys().next().value as string);
    return value;
  }

  /** Removes the entry of `key`. With `only`, it stays if another promise has replaced that one. */
  forget(key: string, only?: Promise<T>): void {
    if (!only || this.#cached.get(key) === only) this.#cached.delete(key);
  }
}
