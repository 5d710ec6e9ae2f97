import type { Command } from 'commander';
import { answersFor } from '../../guests/builtins.js';
import { toolchainOf } from '../../guests/toolchains.js';
import { type FunctionDescription, showFunctionType } from '../../io/functions.js';
import { showSignature } from '../../protocol/values.js';
import type { ModuleEntry } from '../../supervisor/module/compile.js';
import { print, printable } from '../output.js';

export function addInspect(program: Command): void {
  program
    .command('inspect')
    .description(
      "list a module's imports and exports, or its functions or WIT if it takes values, without running it",
    )
    .argument('<file>', 'a .wasm, .wat, .js or .ts file')
    .option('--json', 'print { id, toolchain, builtins, imports, exports, functions, interface } as JSON')
    .action(inspect);
}

async function inspect(file: string, options: { json?: boolean }): Promise<void> {
  const { compile } = await import('../../supervisor/module/compile.js');
  const module = await compile(file);
  const { builtinsNeededBy, conventionOf, programOf } = await import('../../supervisor/module/programs.js');
  const { layout } = await programOf(module, { metered: false, memoryBytes: undefined });
  const toolchain = toolchainOf(layout);
  const builtins = builtinsNeededBy(module);
  const head = [
    `id ${module.id}`,
    toolchain && `toolchain ${toolchain.title}`,
    builtins && `needs builtins ${builtins.join(',')}`,
  ]
    .filter(Boolean)
    .join('\n');
  const convention = await conventionOf(module);
  const { functions } = convention;
  const interfaceText = convention.interfaceText?.();
  if (options.json)
    print(
      JSON.stringify({ ...module, toolchain: toolchain?.id, builtins, functions, interface: interfaceText }),
    );
  // The head is a comment here, so that the output is a whole file in the guest's interface language.
  else if (interfaceText) print(`${head.replace(/^/gm, '// ')}\n${interfaceText}`);
  else if (functions) {
    // The built-in answers its own imports, so only those that the user must answer are listed.
    const open = module.imports.filter((entry) => builtins && !answersFor(builtins, entry.module ?? ''));
    print([head, ...(open.length > 0 ? [list('imports', open)] : []), listFunctions(functions)].join('\n\n'));
  } else print([head, list('imports', module.imports), list('exports', module.exports)].join('\n\n'));
}

const list = (title: string, entries: readonly ModuleEntry[]) =>
  [`${title} (${entries.length})`].concat(entries.map(line)).join('\n');

const listFunctions = (functions: readonly FunctionDescription[]) =>
  [`functions (${functions.length})`]
    .concat(functions.map((each) => printable(`  ${each.name}${showFunctionType(each)}`)))
    .join('\n');

function line({ kind, module, name, signature }: ModuleEntry): string {
  const label = printable(module === undefined ? name : `${module}.${name}`);
  return `  ${kind.padEnd(8)}  ${label}${signature ? ` ${showSignature(signature)}` : ''}`;
}
