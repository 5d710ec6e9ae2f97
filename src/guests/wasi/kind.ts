import type { GuestKind } from '../kind.js';

/** The import module of WASI's first snapshot, which came before preview 1. */
export const UNSTABLE_WASI = 'wasi_unstable';

const MODULES = ['wasi_snapshot_preview1', UNSTABLE_WASI];

/** Programs and libraries that are built for WASI preview 1, or for the version before it. */
export const wasi: GuestKind<'wasi', typeof UNSTABLE_WASI> = {
  name: 'wasi',
  importModules: MODULES,
  addedModules: [UNSTABLE_WASI],
  claims: ({ module }) => MODULES.includes(module),
  secondStartAdvice:
    '_start has already run in this actor, and a WASI command can run only once. Start or spawn a new actor for ' +
    'each run, or build the module as a reactor (a library) and call its functions.',
};
