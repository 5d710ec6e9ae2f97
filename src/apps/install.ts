import { chooseBuiltins } from '../guests/builtins.js';
import { ActorError, show } from '../protocol/errors.js';
import { Rules } from '../protocol/setup.js';
import { showSignature } from '../protocol/values.js';
import { artifactOf, type CompiledModule } from '../supervisor/module/compile.js';
import type { NamedLimits, SpawnOptions } from '../system/api/types.js';
import { exportOf } from './callbacks.js';
import { LIMITS } from './limits.js';

/** The number of i32 arguments that each callback is given. */
const PARAMS = {
  on_init: 0,
  on_destroy: 0,
  on_request: 2,
  on_response: 2,
  on_timer_callback: 1,
  on_sensor_event: 3,
  on_connection_data: 3,
  on_widget_event: 2,
};

/**
 * Returns the options to spawn `module` with if it is an app, or `undefined` if it is not. `system` holds the
 * limits that were given to `open`.
 */
export function optionsForApp(
  module: CompiledModule,
  options: SpawnOptions,
  system: NamedLimits = {},
): SpawnOptions | undefined {
  const layout = artifactOf(module)?.plain.layout;
  const signatures = new Map(
    module.exports.flatMap(({ kind, name, signature }) => (kind === 'function' ? [[name, signature]] : [])),
  );
  const nameOf = (callback: string) => exportOf((name) => signatures.has(name), callback);
  if (!layout || !nameOf('on_init')) return undefined;
  for (const [callback, most] of Object.entries(PARAMS)) {
    const name = nameOf(callback);
    const signature = name && signatures.get(name);
    if (signature && (signature.params.length > most || signature.params.some((type) => type !== 'i32'))) {
      throw new ActorError(
        'link_failed',
        `The app exports ${show(name)} as ${showSignature(signature)}, but that callback is given ${most} i32`,
      );
    }
  }
  const listed = options.builtins === 'auto' ? [] : (options.builtins ?? []);
  // An imported archive passes through here again, so the built-ins added implicitly must never change.
  const builtins = chooseBuiltins(layout, [
    ...listed,
    ...chooseBuiltins(layout, 'auto', Rules.First),
    'libc',
  ]);
  // A system's timeout and mailbox are meant for calls, so they only ever lower an app's.
  const {
    timeoutMs = LIMITS.watchdogMs,
    mailbox = LIMITS.mailbox,
    heapBytes = system.heapBytes ?? LIMITS.heapBytes,
    timers = system.timers ?? LIMITS.timers,
  } = options.limits ?? {};
  return { ...options, builtins, limits: { ...options.limits, timeoutMs, heapBytes, mailbox, timers } };
}
