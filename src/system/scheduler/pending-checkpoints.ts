/**
 * A close wakes every actor that still needs a checkpoint, so these two limits bound how long a close can
 * take.
 */
const MAX_ACTORS = 1000;
const MAX_SNAPSHOT_BYTES = 2 ** 30;

/** An actor with a journal to replay, as it was when it last hibernated on this node. */
export interface UncheckpointedActor {
  readonly createdAt: number;
  readonly entries: number;
  readonly snapshotBytes: number;
}

/** The actors that this node has left with a journal to replay. A clean close gives each a checkpoint. */
export class PendingCheckpoints {
  readonly actors = new Map<string, UncheckpointedActor>();
  #snapshotBytes = 0;
  #closing = false;

  /** Whether another actor can be listed. If not, an actor must take its checkpoint before it hibernates. */
  get hasRoom(): boolean {
    return !this.#closing && this.actors.size < MAX_ACTORS && this.#snapshotBytes < MAX_SNAPSHOT_BYTES;
  }

  add(name: string, actor: UncheckpointedActor): void {
    this.delete(name);
    this.actors.set(name, actor);
    this.#snapshotBytes += actor.snapshotBytes;
  }

  delete(name: string): void {
    this.#snapshotBytes -= this.actors.get(name)?.snapshotBytes ?? 0;
    this.actors.delete(name);
  }

  close(): void {
    this.#closing = true;
  }
}
