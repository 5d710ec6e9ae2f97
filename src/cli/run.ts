import type { Command } from 'commander';
import { ActorError, show } from '../protocol/errors.js';
import { toJson, toText } from '../protocol/json.js';
import type { CompiledModule } from '../supervisor/compile.js';
import { parseArguments } from './arguments.js';
import { print } from './output.js';
import { readState, writeState } from './state-file.js';

/** Begins with a dash, and not as a negative number does. */
const OPTION = /^-(?![\d.]|inf|nan|$)/i;

const EXAMPLE = `
Example:
  wasm-actors run math.wasm --invoke pow 2 5`;

export function addRun(program: Command): void {
  program
    .command('run')
    .description('start a module, call one of its functions and print the results')
    .argument('<file>', 'a .wasm or .wat file')
    .argument('[args...]', "numbers, read by the function's signature: 7, -7, 0xff, 1.5e3, nan, -inf")
    .requiredOption('--invoke <name>', 'the exported function to call')
    .option('--state <file>', 'carry on from this snapshot if it exists, and save the actor to it')
    .option('--json', 'print { results } as JSON')
    // Commander would take -0x1 and -inf for options, so unknown ones are told from numbers here.
    .allowUnknownOption()
    .addHelpText('after', EXAMPLE)
    .action(run);
}

async function run(
  file: string,
  rest: string[],
  options: { invoke: string; json?: boolean; state?: string },
  command: Command,
): Promise<void> {
  const words = rest.filter((word) => word !== '--');
  const unknown = [file, ...words].find((word) => OPTION.test(word));
  if (unknown) command.error(`error: unknown option ${show(unknown)}`);

  const { compile, start } = await import('../index.js');
  const module = await compile(file);
  // Checked before the start, so that a mistyped command runs none of the guest's code.
  const args = parseArguments(options.invoke, signatureOfExport(module, options.invoke), words);
  const actor = await start(
    module,
    options.state === undefined ? undefined : { snapshot: await readState(options.state) },
  );
  try {
    const { results } = await actor.call(options.invoke, args);
    // Saved first: a result that was printed is never lost.
    if (options.state !== undefined) await writeState(options.state, await actor.snapshot());
    if (options.json) print(`{"results":${toJson(results)}}`);
    else if (results.length > 0) print(results.map(toText).join('\n'));
  } finally {
    await actor.stop();
  }
}

function signatureOfExport(module: CompiledModule, name: string) {
  const signature = module.exports.find((entry) => entry.name === name)?.signature;
  if (signature) return signature;
  throw new ActorError(
    'function_not_found',
    `The module exports no function ${show(name)}. "wasm-actors inspect FILE" lists what it exports`,
  );
}
