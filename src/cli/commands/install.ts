import type { Command } from 'commander';
import { parseBuiltins } from '../../guests/builtins.js';
import { show } from '../../protocol/errors.js';
import type { AllocatorNames } from '../../protocol/setup.js';
import type { NamedLimits, SpawnOptions } from '../../system/api/types.js';
import { addVariable, allocatorNames, configFlag, type Pairs } from '../grants.js';
import { addLimits, byteSize, wholeNumber, withLimits } from '../limits.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

type Flags = RemoteFlags &
  NamedLimits &
  Pick<SpawnOptions, 'builtins'> & {
    arg?: string[];
    env?: Pairs;
    config?: Pairs;
    strict?: boolean;
    allocator?: AllocatorNames;
  };

export function addInstall(program: Command): void {
  const command = remoteCommand(program, 'install')
    .description('make an actor on a server')
    .argument('<name>', 'its name')
    .argument('<file>', 'a .wasm, .wat, .js or .ts file')
    .option(
      '--arg <word>',
      'an argument for the guest, after its name (repeatable)',
      (word: string, words: string[] = []) => [...words, word],
    )
    .option('--env <name[=value]>', 'set a variable, or pass on one of yours (repeatable)', addVariable)
    .addOption(configFlag())
    .option(
      '--builtins <names>',
      'auto, none, or names with commas between them (default: those that it needs)',
      parseBuiltins,
    )
    .option('--allocator <malloc[,free]>', "the guest's exports that allocate and free", allocatorNames)
    .option('--strict', 'refuse a module with an import that nothing answers');
  addLimits(command)
    .option('--heap-bytes <size>', 'the heap that an app is given, such as 16KiB', byteSize)
    .option('--timers <count>', 'how many timers an app may have', wholeNumber)
    .option('--json', 'print the actor as JSON')
    .action(install);
}

async function install(name: string, file: string, flags: Flags): Promise<void> {
  const { limits, heapBytes, timers, arg, env, strict, allocator } = withLimits(flags);
  const { compile } = await import('../../supervisor/module/compile.js');
  const { builtinsNeededBy } = await import('../../supervisor/module/programs.js');
  const module = await compile(file);
  const options = {
    builtins: flags.builtins ?? builtinsNeededBy(module),
    limits: { ...limits, heapBytes, timers },
    args: arg && [name, ...arg],
    env,
    config: flags.config,
    strict,
    allocator,
  };
  const details = await withServer(flags, async (system) => {
    const actor = await system.spawn(name, module, options);
    return flags.json ? actor.describe() : undefined;
  });
  print(details ? JSON.stringify(details) : `Installed ${show(name)}`);
}
