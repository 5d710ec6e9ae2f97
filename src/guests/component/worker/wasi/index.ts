import { ActorError } from '../../../../protocol/errors.js';
import type { GuestInstance } from '../../../common/worker/instance.js';
import type { ComponentPlan } from '../../plan.js';
import { findRun } from '../command.js';
import type { HostInterfaces } from '../host-interfaces.js';
import { cliInterfaces } from './cli.js';
import { clockInterfaces } from './clocks.js';
import { WasiContext, type WasiFunction, type WasiInterfaces } from './context.js';
import { filesystemInterfaces } from './filesystem/index.js';
import { httpInterfaces } from './http/index.js';
import { pollInterfaces } from './poll.js';
import { randomInterfaces } from './random.js';
import { load, save } from './saved-state.js';
import { socketInterfaces } from './sockets.js';
import { streamInterfaces } from './streams.js';

const INTERFACES: WasiInterfaces = {
  ...cliInterfaces,
  ...clockInterfaces,
  ...filesystemInterfaces,
  ...httpInterfaces,
  ...pollInterfaces,
  ...randomInterfaces,
  ...socketInterfaces,
  ...streamInterfaces,
};

/** The name of an interface of any WASI 0.2.x, without `wasi:` and the version. It is '' for any other interface. */
const shortName = (name: string): string => /^wasi:([a-z]+\/[a-z-]+)@0\.2\.\d+$/.exec(name)?.[1] ?? '';

const drop: WasiFunction = ({ resources }, id: number) => resources.drop(id);

function find(from: string, name: string): WasiFunction | undefined {
  const functions = INTERFACES[shortName(from)];
  if (!functions) return undefined;
  if (Object.hasOwn(functions, name)) return functions[name];
  return name.startsWith('[resource-drop]') ? drop : undefined;
}

/** The interfaces of WASI 0.2, for one instance of a component. */
export function createWasiHost(guest: GuestInstance, plan: ComponentPlan): HostInterfaces {
  const context = new WasiContext(guest, findRun(plan) !== undefined);
  return {
    func(from, name) {
      const func = find(from, name);
      if (!func) return undefined;
      return (...args) => {
        try {
          return func(context, ...args);
        } catch (thrown) {
          // A component declares the types of its imports itself, so its arguments may not be those of WASI.
          if (!(thrown instanceof TypeError)) throw thrown;
          const message = `The guest called ${name} of ${from} wrongly: ${thrown.message}`;
          return guest.host.fail(new ActorError('wasm_trap', message));
        }
      };
    },
    beginCall: () => context.clock.beginCall(),
    save: () => save(context),
    load: (saved) => load(context, saved),
  };
}
