import type { GuestInstance } from '../../../common/worker/instance.js';
import type { ComponentPlan } from '../../plan.js';
import type { HostInterfaces } from '../host-interfaces.js';

/** The interfaces of WASI 0.2, for one instance of a component. */
export function createWasiHost(guest: GuestInstance, _plan: ComponentPlan): HostInterfaces {
  const environment = new Map<string, () => unknown>([
    ['get-environment', () => Object.entries(guest.setup.env)],
    ['get-arguments', () => guest.setup.args],
  ]);
  return {
    func: (from, name) => (from.startsWith('wasi:cli/environment@0.2.') ? environment.get(name) : undefined),
  };
}
