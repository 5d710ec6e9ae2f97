import type { CReturn } from '../../io/ccall/types.js';
import { readSnapshot } from '../../io/snapshot/format.js';
import { restoreCommand, snapshotCommand } from '../../supervisor/snapshots.js';
import { writeArchive } from '../transfer/archive.js';
import type { Turn } from './turn.js';

/** What an operation does with its turn. Arguments may come from outside, and are checked by what takes them. */
export type Method = (turn: Turn, ...args: never[]) => unknown;

const ON_GUEST = ['getGlobal', 'setGlobal', 'serialize', 'deserialize', 'send'] as const;
const ON_MEMORY = ['size', 'read', 'write', 'malloc', 'free', 'writeString', 'readString'] as const;

/** Those that are one order, sent as soon as they are asked, and so can be sent ahead. */
export const SINGLE_COMMAND: ReadonlySet<string> = new Set(['call', 'export', 'ccall', 'write']);

const invoke = <T extends object>(target: T, name: keyof T, args: unknown[]): unknown =>
  Reflect.apply(target[name] as () => unknown, target, args);

const OWN: Record<string, Method> = {
  call: ({ guest }, target: string, args: number[]) => guest.call(target, args),
  // The other options are the operation's, where the system's limits bound them.
  ccall: ({ guest }, name: string, returns: CReturn, params: [], args: [], free?: boolean) =>
    guest.ccall(name, returns, params, args, free === undefined ? undefined : { free }),
  export({ guest }, name: string, args: number[]) {
    const bound = guest.exports[name];
    // The plain call says what the module does export.
    return bound ? bound(...args) : guest.call(String(name));
  },
  getState: ({ actor }) => actor.copyOfState(),
  snapshot: (turn) => turn.runCommand(snapshotCommand(turn.config)),
  async restore(turn, snapshot: Uint8Array) {
    const replaced = turn.state;
    turn.stateTouched = true;
    await turn.runCommand(restoreCommand(turn.config, readSnapshot(snapshot), turn.callSettings.cell));
    if (turn.actor.definition.app) turn.actor.deps.framework?.adopt(turn, replaced);
  },
  archive: async (turn) => writeArchive(turn.actor, await turn.runCommand(snapshotCommand(turn.config))),
};

export const METHODS: ReadonlyMap<string, Method> = new Map<string, Method>([
  ...Object.entries(OWN),
  ...ON_GUEST.map((name): [string, Method] => [name, ({ guest }, ...args) => invoke(guest, name, args)]),
  ...ON_MEMORY.map((name): [string, Method] => [
    name,
    ({ guest }, ...args) => invoke(guest.memory, name, args),
  ]),
]);
