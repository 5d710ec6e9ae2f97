import type { Command } from 'commander';
import type { Signature, ValueType } from '../../protocol/layout.js';
import { canCross } from '../../protocol/values.js';
import { print } from '../output.js';

export function addTypes(program: Command): void {
  program
    .command('types')
    .description('print a TypeScript interface for actor.exports, without running the module')
    .argument('<file>', 'a .wasm or .wat file')
    .action(types);
}

async function types(file: string): Promise<void> {
  const { compile } = await import('../../supervisor/module/compile.js');
  const { ExportIndex } = await import('../../io/calls.js');
  const { programOf } = await import('../../supervisor/module/programs.js');
  const { layout } = await programOf(await compile(file), { metered: false, memoryBytes: undefined });
  const members = [...ExportIndex.of(layout).functions].map(([name, { index, signature }]) => {
    const hidden = layout.porffor?.hidden.get(index);
    return `  ${keyOf(name)}${hidden === undefined ? numeric(signature) : dynamic(signature, hidden)};`;
  });
  print(
    [
      '// Made by `wasm-actors types`. Use it as start<Exports>(source).',
      'export interface Exports {',
      ...members,
      '}',
    ].join('\n'),
  );
}

/**
 * Returns an export's name as an interface key, quoted if needed. A bare `new` would declare a constructor.
 * `print` escapes the line separators that JSON leaves unescaped.
 */
const keyOf = (name: string): string =>
  /^[a-z_$][\w$]*$/i.test(name) && name !== 'new' ? name : JSON.stringify(name);

const given = (type: ValueType): string => (type === 'i64' ? 'bigint' : 'number');
const taken = (type: ValueType): string => (type === 'i64' ? 'bigint | number' : 'number');

function numeric(signature: Signature): string {
  // A call would reject with unsupported_feature.
  if (!canCross(signature)) return ': never';
  const params = signature.params.map((type, i) => `arg${i}: ${taken(type)}`);
  const results = signature.results.map(given);
  return `(${params.join(', ')}): Promise<${results.length > 1 ? `[${results.join(', ')}]` : (results[0] ?? 'void')}>`;
}

/** Porffor's functions take and give JavaScript values, of types that the binary does not record. */
function dynamic({ params }: Signature, hidden: number): string {
  const names = Array.from({ length: params.length / 2 - hidden }, (_, i) => `arg${i}?: unknown`);
  return `(${names.join(', ')}): Promise<unknown>`;
}
