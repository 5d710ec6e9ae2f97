import { messageOf } from '../protocol/errors.js';
import { sleep } from '../protocol/timers.js';
import { type CompiledModule, compile } from '../supervisor/module/compile.js';
import { printable } from './output.js';

const MIN_PAUSE_MS = 250;
/** The pause is at least this many times as long as a build, which bounds the share of a core that watching takes. */
const PAUSE_PER_BUILD = 8;

/**
 * Calls `use` with the module of `file`, and again whenever that changes. It never ends, and prints each new failure.
 *
 * It builds again and again, and compares the results. Unlike file events, that sees every import wherever it lies,
 * also one that is missing so far, and works on mounted folders and with editors that replace a file.
 */
export async function watchModule(
  file: string,
  use: (module: CompiledModule) => Promise<void>,
): Promise<never> {
  let used: string | undefined;
  let printed: string | undefined;
  let buildMs = 0;
  for (let builds = 0; ; builds++) {
    try {
      const began = Date.now();
      const module = await compile(file);
      // The first build also loads the tools.
      if (builds > 0 && module.id === used) buildMs = Date.now() - began;
      if (module.id !== used) await use(module);
      used = module.id;
      printed = undefined;
    } catch (error) {
      const message = messageOf(error);
      if (message !== printed) process.stderr.write(`${message.split('\n').map(printable).join('\n')}\n`);
      printed = message;
    }
    await sleep(Math.max(MIN_PAUSE_MS, buildMs * PAUSE_PER_BUILD));
  }
}
