import { builtinsToName } from '../../guests/builtins.js';
import type { CallingConvention } from '../../guests/common/parent/convention.js';
import { loadConvention } from '../../guests/common/parent/load.js';
import { BUILTINS, type BuiltinName } from '../../guests/registry.js';
import type { Program } from '../../protocol/messages.js';
import type { Variant } from '../../wasm/rewrite.js';
import { type Artifact, artifactOf, type CompiledModule } from './compile.js';
import { buildProgram } from './rewriting.js';

/**
 * How many variants are cached for each module. An actor keeps its own program, so evicting one costs only a
 * rebuild.
 */
const MAX_VARIANTS = 8;

/**
 * Returns the program that runs `module` under the limits in `wanted`. The result is no promise if that
 * variant is cached.
 */
export function programOf(module: CompiledModule, wanted: Variant): Program | Promise<Program> {
  const { metered, memoryBytes, deterministic = false } = wanted;
  const { bytes, planned, plain, variants } = artifactOf(module) as Artifact;
  if (!metered && memoryBytes === undefined && !deterministic) return plain;
  const key = `${metered} ${memoryBytes} ${deterministic}`;
  const build = async () => {
    try {
      const built = await buildProgram({
        label: 'The module',
        bytes,
        linking: planned?.linking,
        variant: wanted,
      });
      const program = { ...built, layout: plain.layout };
      if (variants.has(key)) variants.set(key, program);
      return program;
    } catch (error) {
      variants.delete(key);
      throw error;
    }
  };
  const variant = variants.get(key) ?? build();
  // A map keeps the order of insertion, so its first key is the one used longest ago.
  variants.delete(key);
  variants.set(key, variant);
  if (variants.size > MAX_VARIANTS) variants.delete(variants.keys().next().value as string);
  return variant;
}

/**
 * Builds a program whose functions are all optimised before they first run. This is slow, and the result is
 * not cached.
 */
export async function optimizedProgramOf(module: CompiledModule, variant: Variant): Promise<Program> {
  const { bytes, planned, plain } = artifactOf(module) as Artifact;
  const built = await buildProgram({
    label: 'The module',
    bytes,
    linking: planned?.linking,
    variant,
    optimize: { execArgv: process.execArgv },
  });
  return { ...built, layout: plain.layout };
}

/** How values cross into and out of a module that runs with these built-ins. By default it has all that it needs. */
export function conventionOf(
  module: CompiledModule,
  builtins: readonly string[] = BUILTINS,
): Promise<CallingConvention> {
  const { bytes, planned, plain } = artifactOf(module) as Artifact;
  return loadConvention(plain.layout, bytes, builtins, planned?.plan);
}

/** The built-ins to name for a module that `'auto'` would not serve, or `undefined` for any other module. */
export const builtinsNeededBy = (module: CompiledModule): BuiltinName[] | undefined =>
  builtinsToName((artifactOf(module) as Artifact).plain.layout);
