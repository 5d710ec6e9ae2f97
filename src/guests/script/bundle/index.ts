import { bundleFile } from './file.js';
import { listFunctions, type ScriptFunction } from './functions.js';
import { checkSize, MAX_BUNDLE_BYTES } from './limits.js';
import { parseModule } from './module.js';
import { bundleText } from './text.js';
import { toClassicScript } from './wrap.js';

export { mapStack } from './source-map.js';

/** A script with all that it imports, ready for the engine. Nothing in it depends on where the files were. */
export interface Bundle {
  /**
   * A classic script. Its completion value is the namespace object of the user's module. With top-level await, it
   * is a promise of a list that holds that object. It finds `wasm-actors/guest` in the global `__wasmActorsGuest`.
   */
  code: string;
  /** The source map of `code`, as JSON. */
  sourceMap: string;
  /** The actor's functions, as far as they can be found without running the code. */
  functions: ScriptFunction[];
}

/** Bundles a script. It runs none of the script's code, and reads no file for `text`. */
export async function bundleScript(input: { path: string } | { text: string }): Promise<Bundle> {
  const output = await ('path' in input ? bundleFile(input.path) : bundleText(input.text));
  checkSize('The bundled script', output.code.length, MAX_BUNDLE_BYTES);
  const module = parseModule(output);
  return { ...toClassicScript(module), functions: listFunctions(module) };
}
