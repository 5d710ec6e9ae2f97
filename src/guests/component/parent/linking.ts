import type { LinkingPlanner } from '../../common/parent/convention.js';
import { functionPath } from '../names.js';
import type { ComponentPlan, Trampoline } from '../plan.js';
import { ROOT_MODULE } from './imports.js';
import { planComponent } from './plan/index.js';

/** A trampoline's name in error messages. One that lowers an import has the name under which the host gives that. */
function nameOf(trampoline: Trampoline, { importedFunctions }: ComponentPlan) {
  const func = trampoline.kind === 'lower' ? trampoline.func : undefined;
  const imported = func?.kind === 'imported' ? importedFunctions[func.index] : undefined;
  return imported
    ? { module: imported.from || ROOT_MODULE, name: functionPath(imported.name).join('.') }
    : { module: 'canon', name: trampoline.kind };
}

/** Plans a component, and describes its core instances for the linker. Trampoline N is host function N. */
export const planLinking: LinkingPlanner = (bytes, label) => {
  const plan = planComponent(bytes, label);
  const instances = plan.instances.map(({ module, imports }) => ({
    module,
    imports: imports.map((item) => ('trampoline' in item ? { host: item.trampoline } : item)),
  }));
  const hostFunctions = plan.trampolines.map((each) => nameOf(each, plan));
  return { plan, linking: { modules: plan.modules, instances, hostFunctions } };
};
