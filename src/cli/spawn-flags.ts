import type { Command } from 'commander';
import { parseBuiltins } from '../guests/builtins.js';
import type { AllocatorNames } from '../protocol/setup.js';
import type { CompiledModule } from '../supervisor/module/compile.js';
import type { NamedLimits, SpawnOptions } from '../system/api/types.js';
import { addVariable, allocatorNames, configFlag, type Pairs } from './grants.js';
import { addLimits, byteSize, withLimits } from './limits.js';

/** The flags that stand for the options of a durable actor. */
export type SpawnFlags = NamedLimits &
  Pick<SpawnOptions, 'builtins'> & {
    arg?: string[];
    env?: Pairs;
    config?: Pairs;
    allowCall?: string[];
    strict?: boolean;
    allocator?: AllocatorNames;
  };

export function addSpawnFlags(command: Command): Command {
  command
    .option(
      '--arg <word>',
      'an argument for the guest, after its name (repeatable)',
      (word: string, words: string[] = []) => [...words, word],
    )
    .option('--env <name[=value]>', 'set a variable, or pass on one of yours (repeatable)', addVariable)
    .addOption(configFlag())
    .option(
      '--allow-call <name>',
      'let the guest call this kind or actor (repeatable)',
      (name: string, names: string[] = []) => [...names, name],
    )
    .option(
      '--builtins <names>',
      'auto, none, or names with commas between them (default: those that it needs)',
      parseBuiltins,
    )
    .option('--allocator <malloc[,free]>', "the guest's exports that allocate and free", allocatorNames)
    .option('--strict', 'refuse a module with an import that nothing answers');
  return addLimits(command).option(
    '--heap-bytes <size>',
    'the heap that an app is given, such as 16KiB',
    byteSize,
  );
}

/** The options that the flags stand for. `name` becomes the guest's first argument. */
export async function spawnOptionsOf(name: string, module: CompiledModule, flags: SpawnFlags) {
  const { limits, heapBytes, timers, arg, env, strict, allocator } = withLimits(flags);
  const { builtinsNeededBy } = await import('../supervisor/module/programs.js');
  return {
    builtins: flags.builtins ?? builtinsNeededBy(module),
    limits: { ...limits, heapBytes, timers },
    args: arg && [name, ...arg],
    env,
    config: flags.config,
    allowCall: flags.allowCall,
    strict,
    allocator,
  };
}
