import { setFlagsFromString } from 'node:v8';

/** The flags of V8 that make it optimise every function at once, each with the value that it needs and its default. */
const FLAGS = [
  { name: 'liftoff-only', needed: false, usual: false },
  { name: 'liftoff', needed: false, usual: true },
  { name: 'wasm-lazy-compilation', needed: false, usual: true },
];

/** An empty custom section named "optimized". V8 would otherwise reuse the code that it has for equal bytes. */
const MARK = Uint8Array.of(0, 10, 9, ...Buffer.from('optimized'));

const spell = (name: string, value: boolean): string => `--${value ? '' : 'no-'}${name}`;

/**
 * Compiles all of a module with V8's optimising compiler, whose stack frames are the smallest. V8 has no API for
 * that, so its flags are switched for the length of the compilation. `execArgv` is that of the process.
 */
export function compileOptimized(binary: Uint8Array, execArgv: readonly string[]): WebAssembly.Module {
  const given = execArgv.map((flag) => flag.replaceAll('_', '-').replace(/^--no(?!-)/, '--no-'));
  for (const { name, needed } of FLAGS) setFlagsFromString(spell(name, needed));
  try {
    return new WebAssembly.Module(Buffer.concat([binary, MARK]));
  } finally {
    for (const { name, usual } of FLAGS)
      setFlagsFromString(spell(name, given.includes(spell(name, !usual)) ? !usual : usual));
  }
}
