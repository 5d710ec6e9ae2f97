import type { LinkingPlanner } from '../../common/parent/convention.js';
import type { ComponentPlan, Trampoline } from '../plan.js';
import { planComponent } from './plan/index.js';

/** The import module of the trampolines. No host module or other built-in can be taken for it. */
const TRAMPOLINES = 'wasm-actors:component';

/** A trampoline's name in error messages. */
function nameOf(trampoline: Trampoline, { importedFunctions }: ComponentPlan): string {
  if (trampoline.kind !== 'lower') return trampoline.kind;
  const { func } = trampoline;
  return (func.kind === 'imported' && importedFunctions[func.index]?.name) || 'lower';
}

/** Plans a component, and describes its core instances for the linker. Trampoline N is host function N. */
export const planLinking: LinkingPlanner = (bytes, label) => {
  const plan = planComponent(bytes, label);
  const instances = plan.instances.map(({ module, imports }) => ({
    module,
    imports: imports.map((item) => ('trampoline' in item ? { host: item.trampoline } : item)),
  }));
  const hostFunctions = plan.trampolines.map((each) => ({ module: TRAMPOLINES, name: nameOf(each, plan) }));
  return { plan, linking: { modules: plan.modules, instances, hostFunctions } };
};
