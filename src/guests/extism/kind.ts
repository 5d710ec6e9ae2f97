import type { Import, Layout } from '../../protocol/layout.js';
import type { GuestKind } from '../kind.js';

/** The import module through which a plug-in reaches its runtime. */
export const RUNTIME_MODULE = 'extism:host/env';

export const isPlugin = ({ imports }: Layout): boolean =>
  imports.some(({ module }) => module === RUNTIME_MODULE);

/** Whether the i64 values of an import are handles. That holds for all imports but WASI's. */
export const passesHandles = ({ module }: Import): boolean => !module.startsWith('wasi_');

/** Plug-ins that are built with one of Extism's development kits. */
export const extism: GuestKind<'extism'> = {
  name: 'extism',
  importModules: [RUNTIME_MODULE],
  mustBeNamed: true,
  requires: ['wasi'],
  claims: ({ module }) => module === RUNTIME_MODULE,
  owns: isPlugin,
};
