import type { KeyRecord } from '../store.js';
import { actorKey, actorRange, EMPTY, type Table, uint64 } from './tables.js';

/** How many expired keys one commit drops, so that other commits are not held up. */
const SWEEP_KEYS = 2000;

const toKeyRecord = (key: string, value: Uint8Array): KeyRecord => ({
  key,
  expires: Number(Buffer.from(value.subarray(0, 8)).readBigUInt64BE()),
  bytes: value.subarray(8),
});

/** The idempotency keys of a folder's actors, and the index by which they expire. */
export class Keys {
  readonly #keys: Table;
  readonly #expiries: Table;

  constructor(keys: Table, expiries: Table) {
    this.#keys = keys;
    this.#expiries = expiries;
  }

  get(name: string, key: string): KeyRecord | undefined {
    const value = this.#keys.get(actorKey(name, Buffer.from(key)));
    return value && toKeyRecord(key, value);
  }

  list(name: string): KeyRecord[] {
    const range = actorRange(name);
    return Array.from(this.#keys.getRange(range), ({ key, value }) =>
      toKeyRecord(key.toString('utf8', range.start.length), value),
    );
  }

  /** Adds the records to the batch that is being written. */
  put(name: string, records: readonly KeyRecord[]): void {
    for (const { key, expires, bytes } of records) {
      const [entryKey, time] = [actorKey(name, Buffer.from(key)), uint64(expires)];
      void this.#keys.put(entryKey, Buffer.concat([time, bytes]));
      void this.#expiries.put(Buffer.concat([time, entryKey]), EMPTY);
    }
  }

  /** Removes an actor's keys, within a transaction. Their rows in the index go when they expire. */
  removeSync(name: string): void {
    for (const key of [...this.#keys.getKeys(actorRange(name))]) this.#keys.removeSync(key);
  }

  hasExpired(): boolean {
    return this.#expired().length > 0;
  }

  /** Drops some of the expired keys, within a transaction. */
  dropExpiredSync(): void {
    for (const entry of this.#expired()) {
      // The key may have been used again since.
      const time = this.#keys.get(entry.subarray(8))?.subarray(0, 8);
      if (time && entry.subarray(0, 8).equals(time)) this.#keys.removeSync(entry.subarray(8));
      this.#expiries.removeSync(entry);
    }
  }

  #expired(): Buffer[] {
    return [...this.#expiries.getKeys({ end: uint64(Date.now()), limit: SWEEP_KEYS })];
  }
}
