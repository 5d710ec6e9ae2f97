import { signatureOf } from '../../../protocol/layout.js';
import { canCross } from '../../../protocol/values.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import { runConstructors } from '../../common/worker/constructors.js';
import type { BuiltinFactory } from '../../common/worker/instance.js';
import { isPlugin, passesHandles, RUNTIME_MODULE } from '../kind.js';
import { hostFunction } from './host-functions.js';
import { Plugin } from './plugin.js';
import { runtimeImports } from './runtime-imports.js';

/** Extism's runtime: the imports of a plug-in, and calls of its functions with bytes. */
const createExtism: BuiltinFactory = (guest) => {
  if (!isPlugin(guest.layout)) return { func: () => undefined };
  const plugin = new Plugin(guest);
  const imports = runtimeImports(plugin);
  return {
    func({ module, name }, { params, results }) {
      const [type, run] = (module === RUNTIME_MODULE && imports.get(name)) || [];
      return type === `${params}:${results}` ? (run as GuestFunction) : undefined;
    },
    forward: (entry, signature) =>
      passesHandles(entry) && canCross(signature) ? hostFunction(plugin, entry, signature) : undefined,
    initialize: () => runConstructors(guest),
    initialized() {
      // Haskell's runtime is started by the host, with null for argc and argv.
      const start = guest.find('function', 'hs_init');
      if (start !== undefined && signatureOf(guest.layout, start).params.join() === 'i32,i32')
        guest.invoke(guest.func(start), [0, 0]);
      plugin.reset();
    },
    afterFailure: () => plugin.reset(),
    enterNestedCall: () => plugin.enterNestedCall(),
    callWithValues: (func, [input]) => [plugin.call(func, input as string | Uint8Array)],
    save: () => plugin.variables.save(),
    load(saved) {
      plugin.variables.load(saved);
      plugin.reset();
    },
  };
};

export default createExtism;
