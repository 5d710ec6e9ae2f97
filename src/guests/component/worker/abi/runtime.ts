import { RUNTIME_CALL_FUEL } from '../../../../protocol/fuel-prices.js';
import type { GuestFunction } from '../../../common/worker/builtin.js';
import type { GuestInstance } from '../../../common/worker/instance.js';
import type {
  CanonOptions,
  ComponentFunction,
  ComponentPlan,
  CoreItem,
  Resource,
  Trampoline,
} from '../../plan.js';
import { type Callee, checkMayLeave, liftFunction, lowerFunction } from './calls.js';
import type { BoundOptions, Peer } from './context.js';
import { type HandleQuota, HandleTable, type Representation } from './handle-table.js';
import { AbiMemory, type InstanceState } from './memory.js';
import { trap } from './trap.js';

/** What the host implements for a component. */
export interface HostCallees {
  /** The function at an index of `ComponentPlan.importedFunctions`. */
  imported(index: number): Callee;
  /** The destructor of an imported resource type. */
  destructor(resource: number): Callee;
}

/** Stands for the host where the number of a component instance is expected. */
export const HOST = -1;

/**
 * The component instances of one actor, and the calls into them and between them. Its functions must be asked for
 * only when they are about to be called, because they look up core instances, which may not exist any earlier.
 */
export class ComponentRuntime {
  readonly instances: readonly InstanceState[];
  readonly #guest: GuestInstance;
  readonly #plan: ComponentPlan;
  readonly #host: HostCallees;

  constructor(guest: GuestInstance, plan: ComponentPlan, host: HostCallees, quota: HandleQuota) {
    this.#guest = guest;
    this.#plan = plan;
    this.#host = host;
    this.instances = plan.parents.map(() => ({
      handles: new HandleTable(quota),
      mayEnter: true,
      mayLeave: true,
    }));
  }

  /** The core function for an index of `ComponentPlan.trampolines`. It may be asked for at any time. */
  trampoline(index: number): GuestFunction {
    let func: GuestFunction | undefined;
    return (...args) => {
      func ??= this.#createTrampoline(this.#plan.trampolines[index] as Trampoline);
      this.#guest.charge(RUNTIME_CALL_FUEL);
      return func(...args);
    };
  }

  /** A component function, as `caller` calls it. */
  callee(func: ComponentFunction, caller: number, peer: Peer): Callee {
    if (func.kind === 'imported') return this.#host.imported(func.index);
    const { type, core, options } = func;
    const postReturn = options.postReturn && this.#coreFunction(options.postReturn);
    const lifted = liftFunction(type, this.#coreFunction(core), postReturn, this.#bind(options), peer);
    return this.#entering(options.owner, caller, lifted);
  }

  /** The destructor of a resource type, as `caller` calls it. Its argument is the representation. */
  destructor(resource: number, caller: number): Callee {
    const type = this.#plan.resources[resource] as Resource;
    if (type.kind === 'imported') return this.#host.destructor(resource);
    const core = type.destructor && this.#coreFunction(type.destructor);
    return this.#entering(type.owner, caller, ([rep]) => void core?.(rep));
  }

  /** Ends the calls that a failure has cut short, so that the instances can be entered again. */
  abandonCalls(): void {
    for (const instance of this.instances) {
      instance.mayEnter = true;
      instance.mayLeave = true;
      instance.handles.endBorrows();
    }
  }

  #coreFunction(item: CoreItem): GuestFunction {
    if ('trampoline' in item) return this.trampoline(item.trampoline);
    return this.#guest.linkedFunction(item.instance, item.name);
  }

  #bind({ owner, encoding, memory, realloc }: CanonOptions): BoundOptions {
    const guest = this.#guest;
    const instance = this.instances[owner] as InstanceState;
    const linked = memory && guest.linkedMemory(memory.instance, memory.name);
    const abiMemory = new AbiMemory(instance, linked, realloc && this.#coreFunction(realloc));
    return { guest, resources: this.#plan.resources, owner, instance, memory: abiMemory, encoding };
  }

  /** A component instance and all that contain it. */
  #ancestry(owner: number): InstanceState[] {
    const found: InstanceState[] = [];
    for (let at = owner; at !== HOST; at = this.#plan.parents[at] as number)
      found.push(this.instances[at] as InstanceState);
    return found;
  }

  /** Wraps a function of `owner`, so that it traps if the call enters an instance that is already in a call. */
  #entering(owner: number, caller: number, callee: Callee): Callee {
    const alreadyInside = this.#ancestry(caller);
    const entered = this.#ancestry(owner).filter((instance) => !alreadyInside.includes(instance));
    return (args) => {
      for (const instance of entered) {
        if (!instance.mayEnter) throw trap('cannot enter a component instance that is already in a call');
        instance.mayEnter = false;
      }
      let result: unknown;
      try {
        result = callee(args);
      } catch (thrown) {
        // A core exception is the only thing thrown that is no Error. The calling component must not catch it.
        throw thrown instanceof Error ? thrown : trap('it threw an exception and did not catch it');
      }
      for (const instance of entered) instance.mayEnter = true;
      return result;
    };
  }

  #createTrampoline(trampoline: Trampoline): GuestFunction {
    if (trampoline.kind === 'lower') {
      const { func, options } = trampoline;
      const callee = this.callee(func, options.owner, options.encoding);
      const peer = func.kind === 'imported' ? 'host' : func.options.encoding;
      return lowerFunction(func.type, callee, this.#bind(options), peer);
    }
    const { kind, resource, owner } = trampoline;
    const instance = this.instances[owner] as InstanceState;
    const { handles } = instance;
    if (kind === 'resource.rep') return (index) => handles.get((index as number) >>> 0, resource).rep;
    if (kind === 'resource.new') {
      return (rep) => {
        checkMayLeave(instance);
        return handles.add(resource, rep as Representation);
      };
    }
    const destroy = this.destructor(resource, owner);
    return (index) => {
      checkMayLeave(instance);
      const { scope, rep } = handles.remove((index as number) >>> 0, resource);
      if (!scope) destroy([rep]);
    };
  }
}
