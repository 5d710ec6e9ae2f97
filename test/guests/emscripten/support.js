import { startForTest } from '../../support.js';

export const startAuto = (source, options) => startForTest(source, { builtins: 'auto', ...options });

/** A guest that hands on each import, given as `name: 'i32 i32 -> i32'`, under the name `c_NAME`. */
export function passThrough(types, rest = '(memory 1)') {
  const imports = Object.entries(types).map(([name, type]) => {
    const [params, results = ''] = type.split('->');
    return `(func (export "c_${name}") (import "env" "${name}") (param ${params}) (result ${results}))`;
  });
  return `(module ${imports.join('\n')} ${rest})`;
}

/** `c.NAME(…)` calls the import. */
export async function startPassing(types, rest, options) {
  const actor = await startForTest(passThrough(types, rest), { builtins: ['emscripten'], ...options });
  const c = Object.fromEntries(Object.keys(types).map((name) => [name, actor.exports[`c_${name}`]]));
  const ints = async (at, count) => [
    ...new Int32Array(Uint8Array.from(await actor.memory.read(at, count * 4)).buffer),
  ];
  return { actor, c, ints };
}
