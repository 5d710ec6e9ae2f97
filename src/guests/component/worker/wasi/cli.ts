import { exited } from '../../../../protocol/errors.js';
import type { Variant, WasiContext, WasiInterfaces } from './context.js';

function terminal({ guest, isCommand, resources }: WasiContext, stream: 0 | 1 | 2): number | undefined {
  // C buffers output to anything but a terminal until exit, which a library never reaches. So a library is told that
  // it has a terminal.
  const isTerminal = (stream === 1 && !isCommand) || guest.host.io('isTerminal', stream)[0];
  return isTerminal ? resources.add({ kind: 'terminal' }) : undefined;
}

export const cliInterfaces: WasiInterfaces = {
  'cli/environment': {
    'get-environment': ({ guest }) => Object.entries(guest.setup.env),
    'get-arguments': ({ guest }) => guest.setup.args,
    'initial-cwd': () => undefined,
  },
  'cli/exit': {
    exit: ({ guest }, status: Variant) => guest.host.fail(exited(status.tag === 'ok' ? 0 : 1)),
    'exit-with-code': ({ guest }, code: number) => guest.host.fail(exited(code | 0)),
  },
  'cli/stdin': { 'get-stdin': ({ resources }) => resources.add({ kind: 'stdin' }) },
  'cli/stdout': { 'get-stdout': ({ resources }) => resources.add({ kind: 'stdio', stream: 1 }) },
  'cli/stderr': { 'get-stderr': ({ resources }) => resources.add({ kind: 'stdio', stream: 2 }) },
  'cli/terminal-input': {},
  'cli/terminal-output': {},
  'cli/terminal-stdin': { 'get-terminal-stdin': (context) => terminal(context, 0) },
  'cli/terminal-stdout': { 'get-terminal-stdout': (context) => terminal(context, 1) },
  'cli/terminal-stderr': { 'get-terminal-stderr': (context) => terminal(context, 2) },
};
