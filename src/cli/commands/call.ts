import type { Command } from 'commander';
import { show } from '../../protocol/errors.js';
import { toJson, toText } from '../../protocol/json.js';
import { OPTION, parseArguments } from '../arguments.js';
import { wholeNumber } from '../limits.js';
import { print } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

type Flags = RemoteFlags & { key?: string; timeoutMs?: number };

export function addCall(program: Command): void {
  remoteCommand(program, 'call')
    .description('call a function of an actor on a server, and print the results')
    .argument('<name>', 'the actor')
    .argument('<function>', 'one of its exports')
    .argument('[args...]', "numbers, read by the function's signature: 7, -7, 0xff, 1.5e3, nan, -inf")
    .option('--key <key>', 'the same key again gives the first answer, and runs nothing')
    .option('--timeout-ms <ms>', 'how long the call may run', wholeNumber)
    .option('--json', 'print { results } as JSON')
    // Commander would take -0x1 and -inf for options, so unknown ones are told from numbers here.
    .allowUnknownOption()
    .action(call);
}

async function call(
  name: string,
  target: string,
  rest: string[],
  flags: Flags,
  command: Command,
): Promise<void> {
  const words = rest.filter((word) => word !== '--');
  const literal = process.argv.includes('--') ? [] : [name, target];
  const unknown = [...literal, ...words].find((word) => OPTION.test(word));
  if (unknown) command.error(`error: unknown option ${show(unknown)}`);
  const { results } = await withServer(flags, async (system) => {
    const actor = system.actor(name);
    const signature = (await actor.describe()).exports.find((entry) => entry.name === target)?.signature;
    // If there is no such function, the call is still sent, so that the server's error lists the exports.
    const args = signature ? parseArguments(target, signature, words) : [];
    return actor.call(target, args, { key: flags.key, timeoutMs: flags.timeoutMs });
  });
  if (flags.json) print(`{"results":${toJson(results)}}`);
  else if (results.length > 0) print(results.map(toText).join('\n'));
}
