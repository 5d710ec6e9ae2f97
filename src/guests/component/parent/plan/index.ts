import { ActorError } from '../../../../protocol/errors.js';
import { UnexpectedEnd } from '../../../../wasm/binary/reader.js';
import type { ComponentPlan, WitInterface } from '../../plan.js';
import { readComponent } from '../binary/component.js';
import { ComponentError, invalid, unsupported } from '../binary/errors.js';
import { WorkBudget } from '../binary/limits.js';
import { quote } from '../binary/names.js';
import { PlanBuilder } from './builder.js';
import { evaluate, innerName } from './evaluate.js';
import type { ExternItem } from './items.js';

/**
 * Validates a component and resolves it into a plan. It throws `invalid_wasm` or `unsupported_feature`, with `label`
 * as the subject of the message. The code of the core modules is left for the engine to validate.
 */
export function planComponent(bytes: Uint8Array, label: string): ComponentPlan {
  try {
    return buildPlan(bytes);
  } catch (error) {
    const { code, message } = asComponentError(error);
    if (code === 'unsupported_feature') throw new ActorError(code, `${label} uses ${message}`);
    throw new ActorError(code, `${label} is not a valid component: ${message}.`);
  }
}

/** The readers of core modules expect validated input, so their errors are worded again here. */
function asComponentError(error: unknown): ComponentError {
  if (error instanceof ComponentError) return error;
  if (error instanceof UnexpectedEnd) return invalid('it is cut off, or a length in it is wrong');
  if (error instanceof ActorError) return invalid('a core module or a core type in it is malformed');
  throw error;
}

function buildPlan(bytes: Uint8Array): ComponentPlan {
  const budget = new WorkBudget();
  const plan = PlanBuilder.create(budget);
  const root = evaluate(
    { definitions: readComponent(bytes, budget), outer: undefined, isComponent: true },
    plan,
  );
  const imports = listInterfaces('import', '', root.imports, budget);
  return {
    // Only an imported module has no definition, and `listInterfaces` has refused those.
    modules: [...plan.modules.keys()].flatMap((it) => (it ? [{ offset: it.offset, length: it.length }] : [])),
    instances: plan.instances,
    trampolines: plan.trampolines,
    resources: plan.resources,
    parents: plan.parents,
    importedFunctions: plan.importedFunctions,
    imports,
    exports: listInterfaces('export', '', root.exports, budget),
  };
}

/** Lists `items` as the interface `name`, and then each instance among them as an interface of its own. */
function listInterfaces(
  direction: 'import' | 'export',
  name: string,
  items: ReadonlyMap<string, ExternItem>,
  budget: WorkBudget,
): WitInterface[] {
  const functions: WitInterface['functions'][number][] = [];
  const types: WitInterface['types'][number][] = [];
  const resources: WitInterface['resources'][number][] = [];
  const inner: WitInterface[][] = [];
  budget.countParts(name.length);
  for (const [key, item] of items) {
    if (item.sort === 'func') {
      // Whoever reads the plan may walk each of these types in full.
      budget.countParts(item.type.size);
      functions.push({ name: key, func: item.func });
    } else if (item.sort === 'instance') {
      inner.push(listInterfaces(direction, innerName(name, key), item.exports, budget));
    } else if (item.sort !== 'type') {
      // An exported module or component is of no use to an actor, and does no harm.
      if (direction === 'export') continue;
      throw unsupported(
        `an imported ${item.sort} (${quote(key)})`,
        'Compose it with what it imports first, for example with `wac`.',
      );
    } else if (item.kind === 'value') {
      budget.countParts(item.size);
      types.push({ name: key, type: item.type });
    } else if (item.kind === 'resource') {
      resources.push({ name: key, resource: item.resource });
    }
  }
  const isEmptyWorld = name === '' && functions.length + types.length + resources.length === 0;
  return [...(isEmptyWorld ? [] : [{ name, functions, types, resources }]), ...inner.flat()];
}
