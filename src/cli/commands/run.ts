import type { Command } from 'commander';
import { ActorError, show } from '../../protocol/errors.js';
import { toJson, toText } from '../../protocol/json.js';
import type { CompiledModule } from '../../supervisor/module/compile.js';
import type { Actor, StartOptions } from '../../supervisor/types.js';
import { OPTION, parseArguments } from '../arguments.js';
import { dynamicToJson, dynamicToText, parseDynamic } from '../dynamic.js';
import {
  addFolder,
  addVariable,
  allowHttpFlag,
  type Folders,
  grantsFor,
  LazyStdin,
  type Pairs,
} from '../grants.js';
import { fail, print } from '../output.js';
import { readState, writeState } from '../state-file.js';

/** The exit codes that a shell reports for SIGABRT and SIGPIPE. */
const [EXIT_TRAP, EXIT_BROKEN_PIPE] = [134, 141];
/**
 * The failed writes after which the guest is stopped. A program that handles EPIPE exits by itself before
 * that.
 */
const MAX_FAILED_WRITES = 16;

const EXAMPLE = `
After the file, all but the options above goes to the program. After --, those do too.

Examples:
  wasm-actors run grep.wasm --dir ./logs:/logs:ro --env LANG=C -i error /logs/today
  wasm-actors run math.wasm --invoke pow 2 5`;

interface Options {
  invoke?: string;
  state?: string;
  json?: boolean;
  dir?: Folders;
  env?: Pairs;
  allowHttp?: string[];
}

export function addRun(program: Command): void {
  program
    .enablePositionalOptions()
    .command('run')
    .description('run a program, or call one function of a module and print the results')
    .argument('<file>', 'a .wasm or .wat file')
    .argument('[args...]', "the program's arguments; with --invoke, numbers: 7, -7, 0xff, 1.5e3, nan, -inf")
    .option(
      '--dir <host[:guest[:ro]]>',
      'give the guest this folder, under that path; ro is read-only (repeatable)',
      addFolder,
    )
    .option('--env <name[=value]>', 'set a variable, or pass on one of yours (repeatable)', addVariable)
    .addOption(allowHttpFlag())
    .option('--invoke <name>', 'call this exported function')
    .option(
      '--state <file>',
      'with --invoke: carry on from this snapshot if it exists, and save the actor to it',
    )
    .option('--json', 'print { results } and failures as JSON')
    // This passes --help and --version after the file on to the program.
    .passThroughOptions()
    .addHelpText('after', EXAMPLE)
    .action(run);
}

/** Takes this command's own options out of the words after the file, up to a `--`. */
function takeOptions(command: Command, rest: string[]): string[] {
  const end = rest.includes('--') ? rest.indexOf('--') : rest.length;
  const { operands, unknown } = command.passThroughOptions(false).parseOptions(rest.slice(0, end));
  return [...operands, ...unknown, ...rest.slice(end + 1)];
}

async function run(file: string, rest: string[], _: unknown, command: Command): Promise<void> {
  const words = takeOptions(command, rest);
  const options = command.opts<Options>();
  const { invoke, state, json } = options;
  if (invoke !== undefined) {
    if (words.includes('--help') || words.includes('-h')) command.help();
    const unknown = words.find((word) => OPTION.test(word));
    if (unknown) command.error(`error: unknown option ${show(unknown)}`);
  } else if (state !== undefined) command.error('error: --state needs --invoke, as a program runs only once');

  const stdin = new LazyStdin();
  try {
    if (invoke === undefined) await runProgram(file, grantsFor(file, words, options, stdin));
    else await callFunction(file, invoke, words, options, grantsFor(file, [], options, stdin));
  } catch (error) {
    const { code, exitCode } = error as ActorError;
    // `withActor` stopped the actor because nothing reads its output any more.
    if (code === 'stopped') process.exitCode ??= EXIT_BROKEN_PIPE;
    // An exit is a failure only where results or a saved state were promised.
    else if (exitCode !== undefined && (invoke === undefined || (state === undefined && !json)))
      exitWith(exitCode);
    else fail(error, json);
    if (code === 'wasm_trap' && invoke === undefined) process.exitCode = EXIT_TRAP;
  } finally {
    stdin.close();
  }
}

/**
 * Sets the process's exit code. The operating system keeps only eight bits, which must not turn a failure
 * into a success.
 */
function exitWith(code: number): void {
  if (code !== 0) process.exitCode = code & 255 || 1;
}

async function withActor(
  module: CompiledModule,
  options: StartOptions,
  use: (actor: Actor) => Promise<void>,
) {
  const { start } = await import('../../index.js');
  const actor = await start(module, options);
  // WASI has no SIGPIPE, so a program that ignores EPIPE would print for ever.
  let failedWrites = 0;
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', () => {
      if (++failedWrites === MAX_FAILED_WRITES) void actor.stop();
    });
  }
  await use(actor).finally(() => actor.stop());
}

async function runProgram(file: string, grants: StartOptions): Promise<void> {
  const { compile } = await import('../../index.js');
  const module = await compile(file);
  await withActor(module, grants, async (actor) => {
    try {
      exitWith(await actor.run());
    } catch (error) {
      const { code, message } = error as ActorError;
      if (code !== 'function_not_found') throw error;
      throw new ActorError(code, `${message}\nTo call a function, give --invoke NAME`);
    }
  });
}

async function callFunction(
  file: string,
  name: string,
  words: string[],
  { state, json }: Options,
  grants: StartOptions,
): Promise<void> {
  const { compile } = await import('../../index.js');
  const module = await compile(file);
  // The arguments are checked before the start, so that a mistyped command runs none of the guest's code.
  const invoke = await invocationOf(module, name, words, json);
  const snapshot = state === undefined ? undefined : await readState(state);
  await withActor(module, { ...grants, snapshot }, async (actor) => {
    const lines = await invoke(actor);
    // The state is saved first, so that a call whose result was printed is never lost.
    if (state !== undefined) await writeState(state, await actor.snapshot());
    if (lines.length > 0) print(lines.join('\n'));
  });
}

/** Parses the arguments, and returns a function that makes the call and formats its results as lines. */
async function invocationOf(
  module: CompiledModule,
  name: string,
  words: string[],
  json: boolean | undefined,
): Promise<(actor: Actor) => Promise<string[]>> {
  const signature = signatureOfExport(module, name);
  const { conventionOf } = await import('../../supervisor/module/programs.js');
  if ((await conventionOf(module)).takesValues) {
    const args = words.map(parseDynamic);
    return async (actor) => {
      const result = await (actor.exports[name] as (...args: unknown[]) => Promise<unknown>)(...args);
      const results = result === undefined ? [] : [result];
      return json ? [`{"results":${dynamicToJson(results)}}`] : results.map(dynamicToText);
    };
  }
  const args = parseArguments(name, signature, words);
  return async (actor) => {
    const { results } = await actor.call(name, args);
    return json ? [`{"results":${toJson(results)}}`] : results.map(toText);
  };
}

function signatureOfExport(module: CompiledModule, name: string) {
  const signature = module.exports.find((entry) => entry.name === name)?.signature;
  if (signature) return signature;
  throw new ActorError(
    'function_not_found',
    `The module exports no function ${show(name)}. "wasm-actors inspect FILE" lists what it exports`,
  );
}
