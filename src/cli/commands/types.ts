import type { Command } from 'commander';
import { print } from '../output.js';

const HEAD = '// Made by `wasm-actors types`. Use it as start<Exports>(source).';
const OWN_TYPES =
  "// For the types that the source declares, use ExportsOf<YourClass> from 'wasm-actors' instead.";

export function addTypes(program: Command): void {
  program
    .command('types')
    .description('print a TypeScript interface for actor.exports, without running the module')
    .argument('<file>', 'a .wasm, .wat, .js or .ts file')
    .action(types);
}

async function types(file: string): Promise<void> {
  const { compile } = await import('../../supervisor/module/compile.js');
  const { conventionOf } = await import('../../supervisor/module/programs.js');
  const convention = await conventionOf(await compile(file));
  if (convention.typeScript) return print(`${HEAD}\n${convention.typeScript()}`);
  const names = convention.functions?.map(({ name }) => name) ?? [...convention.index.functions.keys()];
  const members = names.map((name) => `  ${keyOf(name)}${convention.typeOf(name)};`);
  print(
    [HEAD, ...(/\.m?ts$/i.test(file) ? [OWN_TYPES] : []), 'export interface Exports {', ...members, '}'].join(
      '\n',
    ),
  );
}

/**
 * Returns an export's name as an interface key, quoted if needed. A bare `new` would declare a constructor.
 * `print` escapes the line separators that JSON leaves unescaped.
 */
const keyOf = (name: string): string =>
  /^[a-z_$][\w$]*$/i.test(name) && name !== 'new' ? name : JSON.stringify(name);
