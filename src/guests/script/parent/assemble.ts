import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { PAGE_BYTES } from '../../../protocol/layout.js';
import { readImports } from '../../../wasm/binary/imports.js';
import { append, entriesOf, readSections, writeSections } from '../../../wasm/binary/sections.js';
import { readMemoryType } from '../../../wasm/binary/types.js';
import { BinaryWriter } from '../../../wasm/binary/writer.js';
import type { SourceCompiler } from '../../common/parent/convention.js';
import { ENGINE_EXPORTS, ENGINE_START } from '../interface.js';
import { ENGINE_IMPORTS } from '../kind.js';
import { preludeText } from './prelude-text.js';
import { withScriptSection } from './section.js';

/** Even without `limits.memoryBytes`, a script that allocates without end is stopped here. */
const MAX_MEMORY_BYTES = 2 ** 30;
const FUNCTION_KIND = 0;
const HAS_MAXIMUM = 1;
const KEPT_EXPORTS = new Set<string>([...ENGINE_EXPORTS, ENGINE_START, 'memory', '__stack_pointer']);

/**
 * Adapts the binary of quickjs-wasi, and leaves its code as it is. Its imports move to a module of their own, so that
 * neither WASI nor a user's `env` answers them. It loses the hundreds of exports that the host does not use.
 */
function adaptEngine(original: Uint8Array): Uint8Array {
  const sections = readSections(original);
  const imports = readImports(sections).map(({ name, type }) =>
    new BinaryWriter().name(ENGINE_IMPORTS).name(name).byte(FUNCTION_KIND).raw(type).finish(),
  );
  const exports = entriesOf(
    sections.export,
    (reader) => [reader.name(), reader.byte(), reader.uint()] as const,
  )
    .map(([name, kind, index]) => [name === '_initialize' ? ENGINE_START : name, kind, index] as const)
    .filter(([name]) => KEPT_EXPORTS.has(name))
    .map(([name, kind, index]) => new BinaryWriter().name(name).byte(kind).uint(index).finish());
  const memories = entriesOf(sections.memory, readMemoryType).map(({ min }) =>
    new BinaryWriter()
      .byte(HAS_MAXIMUM)
      .uint(min)
      .uint(MAX_MEMORY_BYTES / PAGE_BYTES)
      .finish(),
  );
  return writeSections({
    ...sections,
    import: append(undefined, imports),
    export: append(undefined, exports),
    memory: append(undefined, memories),
  });
}

let engine: Uint8Array | undefined;

/** Bundles a script, and joins it with the engine and the prelude into one module. It runs none of their code. */
export const compileSource: SourceCompiler = async (input) => {
  const { bundleScript } = await import('../bundle/index.js');
  const { code, sourceMap, functions } = await bundleScript(input);
  engine ??= adaptEngine(await readFile(createRequire(import.meta.url).resolve('quickjs-wasi/quickjs.wasm')));
  return withScriptSection(engine, {
    prelude: Buffer.from(preludeText),
    bundle: Buffer.from(code),
    sourceMap: Buffer.from(sourceMap),
    functions,
  });
};
