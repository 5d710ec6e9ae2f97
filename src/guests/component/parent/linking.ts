import type { LinkingPlanner } from '../../common/parent/convention.js';
import { importNames } from '../functions.js';
import type { ComponentPlan } from '../plan.js';
import { ROOT_MODULE } from './imports.js';
import { planComponent } from './plan/index.js';

/** The trampolines' names in error messages. One that lowers an import has the name under which the host gives that. */
function nameTrampolines(plan: ComponentPlan) {
  const nameOf = importNames(plan);
  return plan.trampolines.map((trampoline) => {
    const func = trampoline.kind === 'lower' ? trampoline.func : undefined;
    const imported = func?.kind === 'imported' ? plan.importedFunctions[func.index] : undefined;
    return imported
      ? { module: imported.from || ROOT_MODULE, name: nameOf(imported) }
      : { module: 'canon', name: trampoline.kind };
  });
}

/** Plans a component, and describes its core instances for the linker. Trampoline N is host function N. */
export const planLinking: LinkingPlanner = (bytes, label) => {
  const plan = planComponent(bytes, label);
  const instances = plan.instances.map(({ module, imports }) => ({
    module,
    imports: imports.map((item) => ('trampoline' in item ? { host: item.trampoline } : item)),
  }));
  const hostFunctions = nameTrampolines(plan);
  return { plan, linking: { modules: plan.modules, instances, hostFunctions } };
};
