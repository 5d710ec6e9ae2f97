import { workerData } from 'node:worker_threads';
import { loadBuiltins } from '../guests/common/worker/load.js';
import type { ChannelSetup, Lease } from '../protocol/messages.js';
import { WorkerChannel } from './channel.js';
import type { InstanceTemplate } from './instance/guest.js';
import { CommandLoop } from './loop.js';

/** The entry point of an actor's thread. Serves one worker session after another, for as long as the thread lives. */
async function serve(channelSetup: ChannelSetup): Promise<never> {
  const channel = new WorkerChannel(channelSetup);
  let template: InstanceTemplate | undefined;
  let loop: CommandLoop | undefined;
  for (;;) {
    const [lease] = channel.receive() as [Lease?];
    if (lease) {
      const { program = template?.program, setup = template?.setup } = lease;
      if (!program || !setup) throw new Error('A thread got its first lease without a program');
      loop = undefined;
      const linker = program.layout.linked && (await import('./instance/linked-instances.js'));
      template = {
        program,
        setup,
        factories: await loadBuiltins(setup.builtins),
        Linker: linker?.LinkedInstances,
      };
    }
    loop ??= new CommandLoop(channel, template as InstanceTemplate);
    loop.run();
  }
}

// This is not awaited, because bundled built-ins import this module and would wait for it for ever.
// A rejection ends the thread, and reaches the parent as the worker's error.
void serve(workerData as ChannelSetup);
