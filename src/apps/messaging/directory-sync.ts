import { loadActor, stateOf } from '../../system/journal/load.js';
import type { Store } from '../../system/store/store.js';
import { type AppState, checkVersion } from '../state.js';
import { unpackResponse } from '../wire/packet.js';
import { Directory, sealNote } from './directory.js';

/** Keeps this node's directory, the store's notes and the other nodes' directories in step. */
export class DirectorySync {
  readonly directory = new Directory();
  readonly #store: Store;
  readonly #broadcast: (name: string, note: Uint8Array | undefined) => void;
  /** By app: whether its note has changed again since the write that is under way. */
  readonly #writing = new Map<string, boolean>();
  /** For each refresh under way, the apps of which there has been later news. */
  readonly #updatedSince = new Set<Set<string>>();

  constructor(store: Store, broadcast: (name: string, note: Uint8Array | undefined) => void) {
    this.#store = store;
    this.#broadcast = broadcast;
  }

  /** From another node. */
  apply(name: string, note: Uint8Array | undefined): boolean {
    for (const names of this.#updatedSince) names.add(name);
    return this.directory.set(name, note);
  }

  /** For an app of this node. */
  announce(name: string, note: Uint8Array | undefined): void {
    if (!this.apply(name, note)) return;
    this.#broadcast(name, note);
    if (note) void this.#write(name);
  }

  /** Reads the store's notes, and mends those of the apps in `held`, which this node knows better. */
  async refresh(held: ReadonlyMap<string, unknown>): Promise<void> {
    const updatedSince = new Set<string>();
    this.#updatedSince.add(updatedSince);
    const stored = await this.#store.listNotes().finally(() => this.#updatedSince.delete(updatedSince));
    for (const name of new Set([...stored.keys(), ...this.directory.entries.keys()])) {
      const [note, own] = [stored.get(name), this.directory.entries.get(name)?.bytes];
      if (updatedSince.has(name)) continue;
      if (!held.has(name) || !own) this.directory.set(name, note);
      else if (!note || Buffer.compare(note, own) !== 0) void this.#write(name);
    }
  }

  /**
   * Before any app runs: a kill may have come between a commit and its note. In a cluster the app's owner may
   * be running, and knows better.
   */
  async recover(): Promise<void> {
    if (this.#store.shared) return;
    for (const name of [...this.directory.entries.keys()]) {
      try {
        const history = await loadActor(this.#store, name);
        const state = (history && stateOf(history)) as AppState;
        checkVersion(state);
        this.announce(name, sealNote(state));
        // An asker that was removed has no note, and only its id tells it from the next app of its name.
        for (const { asker, sender } of state.pending) if ('app' in asker) this.directory.reserve(sender);
        for (const { to, packet } of state.outbox)
          if (to && 'app' in to) this.directory.reserve(unpackResponse(packet).receiver);
      } catch {
        // Waking it reports the damage.
      }
    }
  }

  async #write(name: string): Promise<void> {
    if (this.#writing.has(name)) return void this.#writing.set(name, true);
    do {
      this.#writing.set(name, false);
      const note = this.directory.entries.get(name)?.bytes;
      // A note that is lost is written again by the next refresh, or when the app next wakes in a new process.
      if (note) await this.#store.putNote(name, note).catch(() => {});
    } while (this.#writing.get(name));
    this.#writing.delete(name);
  }
}
