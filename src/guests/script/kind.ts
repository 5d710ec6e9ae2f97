import type { Layout } from '../../protocol/layout.js';
import type { GuestKind } from '../kind.js';

/** The import module of a compiled script's engine. Only the built-in answers it. */
export const ENGINE_IMPORTS = 'wasm-actors:script';

const isScript = ({ imports }: Layout): boolean => imports.some(({ module }) => module === ENGINE_IMPORTS);

/** JavaScript or TypeScript, compiled into one module together with the QuickJS engine that interprets it. */
export const script: GuestKind<'script'> = {
  name: 'script',
  importModules: [ENGINE_IMPORTS],
  claims: ({ module }) => module === ENGINE_IMPORTS,
  owns: isScript,
  standalone: true,
  constructsActors: true,
  runtimeStartMs: 5000,
  endsOnTrap: true,
  sourceCode: {
    extensions: ['.js', '.mjs', '.ts', '.mts'],
    mediaTypes: ['text/javascript', 'text/typescript', 'application/javascript', 'application/typescript'],
  },
  toolchain: { id: 'script', title: 'wasm-actors, from a script' },
};
