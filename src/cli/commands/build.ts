import { stat } from 'node:fs/promises';
import { format, parse } from 'node:path';
import type { Command } from 'commander';
import { ActorError, messageOf } from '../../protocol/errors.js';
import type { Artifact } from '../../supervisor/module/compile.js';
import { replaceFile } from '../files.js';

export function addBuild(program: Command): void {
  program
    .command('build')
    .description('compile a source file, with all that it imports, into one .wasm module')
    .argument('<file>', 'a .ts, .js, .mts, .mjs or .wat file')
    .option('-o, --output <file>', 'where to write the module (default: beside the source, as .wasm)')
    .action(build);
}

async function build(file: string, { output = withWasmExtension(file) }: { output?: string }): Promise<void> {
  if (await isSameFile(file, output)) {
    throw new ActorError(
      'invalid_args',
      `The output would replace the source, ${file}. Name another file with -o`,
    );
  }
  const { artifactOf, compile } = await import('../../supervisor/module/compile.js');
  const { bytes } = artifactOf(await compile(file)) as Artifact;
  await replaceFile(output, bytes).catch((cause: unknown) => {
    throw new ActorError('invalid_options', `Cannot write ${output}: ${messageOf(cause)}`, { cause });
  });
}

function withWasmExtension(file: string): string {
  const { dir, name } = parse(file);
  return format({ dir, name, ext: '.wasm' });
}

async function isSameFile(...paths: [string, string]): Promise<boolean> {
  const [a, b] = await Promise.all(paths.map((path) => stat(path, { bigint: true }).catch(() => undefined)));
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}
