import { type PreparedCommand, prepareCommand } from '../../io/prepared-command.js';
import { findMisfit } from '../../io/snapshot/fit.js';
import { HEAD_BYTES, invalidSnapshot, type OpenedSnapshot, writeSnapshot } from '../../io/snapshot/format.js';
import type { Capture } from '../../protocol/capture.js';
import { ActorError } from '../../protocol/errors.js';
import { PAGE_BYTES } from '../../protocol/layout.js';
import { Command } from '../../protocol/messages.js';
import type { ActorConfig } from '../config.js';
import type { StateCell } from '../imports/import-route.js';

/** Prepares the command that captures an instance and encodes it as a snapshot. */
export function snapshotCommand({ module }: ActorConfig): PreparedCommand<Uint8Array> {
  return prepareCommand(Command.Snapshot, [HEAD_BYTES], (values, state) => {
    const [capture, bytes, length, checksum] = values as [Capture, Uint8Array, number, number];
    return writeSnapshot({ module: module.id, capture, state }, { bytes, length, checksum });
  });
}

/**
 * Prepares the command that restores a snapshot, after every check that needs no instance. `cell` gets the
 * snapshot's state only when the restore has succeeded.
 */
export function restoreCommand(
  config: ActorConfig,
  snapshot: OpenedSnapshot,
  cell: StateCell,
): PreparedCommand<void> {
  const { module, capture, state, data } = snapshot;
  if (module !== config.module.id) {
    throw invalidSnapshot(
      `is foreign: it was taken of another module, ${module}, and this actor runs ${config.module.id}`,
    );
  }
  const misfit = findMisfit(capture, data.length, config.program.layout);
  if (misfit) throw invalidSnapshot(`is damaged: its ${misfit} do not fit the module`);
  const needed = capture.memories.reduce((sum, { pages }) => sum + pages * PAGE_BYTES, 0);
  if (needed > (config.memoryBytes ?? Infinity)) {
    throw new ActorError(
      'limit_exceeded',
      `The snapshot has ${needed} bytes of memory, but limits.memoryBytes is ${config.memoryBytes}`,
    );
  }
  return prepareCommand(Command.Restore, [capture, data], () => {
    cell.state = state;
  });
}
