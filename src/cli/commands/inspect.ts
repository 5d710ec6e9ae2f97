import type { Command } from 'commander';
import { toolchainOf } from '../../guests/toolchains.js';
import { showSignature } from '../../protocol/values.js';
import type { ModuleEntry } from '../../supervisor/module/compile.js';
import { print, printable } from '../output.js';

export function addInspect(program: Command): void {
  program
    .command('inspect')
    .description("list a module's imports and exports, without running it")
    .argument('<file>', 'a .wasm or .wat file')
    .option('--json', 'print { id, toolchain, imports, exports } as JSON')
    .action(inspect);
}

async function inspect(file: string, options: { json?: boolean }): Promise<void> {
  const { compile } = await import('../../supervisor/module/compile.js');
  const module = await compile(file);
  const { programOf } = await import('../../supervisor/module/programs.js');
  const { layout } = await programOf(module, { metered: false, memoryBytes: undefined });
  const toolchain = toolchainOf(layout);
  const head = `id ${module.id}${toolchain ? `\ntoolchain ${toolchain.title}` : ''}`;
  if (options.json) print(JSON.stringify({ ...module, toolchain: toolchain?.id }));
  else print([head, list('imports', module.imports), list('exports', module.exports)].join('\n\n'));
}

const list = (title: string, entries: readonly ModuleEntry[]) =>
  [`${title} (${entries.length})`].concat(entries.map(line)).join('\n');

function line({ kind, module, name, signature }: ModuleEntry): string {
  const label = printable(module === undefined ? name : `${module}.${name}`);
  return `  ${kind.padEnd(8)}  ${label}${signature ? ` ${showSignature(signature)}` : ''}`;
}
