import type { CoreInstance, CoreItem, ImportedFunction, Resource, Trampoline } from '../../plan.js';
import { invalid } from '../binary/errors.js';
import { MAX_INSTANCES, type WorkBudget } from '../binary/limits.js';
import type { CoreModule, Definition } from '../binary/syntax.js';

/** What all evaluations of one binary share. */
interface Shared {
  readonly budget: WorkBudget;
  readonly validated: Map<readonly Definition[], { readonly usesResources: boolean }>;
  scratchResources: number;
}

/** Collects the lists of a plan. A scratch builder takes what validation produces, and is then thrown away. */
export class PlanBuilder {
  readonly modules = new Map<CoreModule | undefined, number>();
  readonly instances: CoreInstance[] = [];
  readonly trampolines: Trampoline[] = [];
  readonly resources: Resource[] = [];
  readonly parents: number[] = [];
  readonly importedFunctions: ImportedFunction[] = [];
  readonly #shared: Shared;
  readonly #isScratch: boolean;

  private constructor(shared: Shared, isScratch: boolean) {
    this.#shared = shared;
    this.#isScratch = isScratch;
  }

  static create(budget: WorkBudget): PlanBuilder {
    return new PlanBuilder({ budget, validated: new Map(), scratchResources: 0 }, false);
  }

  get budget(): WorkBudget {
    return this.#shared.budget;
  }

  /** The nested components and types that have been validated, by their definitions. */
  get validated(): Shared['validated'] {
    return this.#shared.validated;
  }

  scratch(): PlanBuilder {
    return new PlanBuilder(this.#shared, true);
  }

  /** Scratch resources have negative numbers, so that they equal no resource of the real plan. */
  addResource(resource: Resource): number {
    return this.#isScratch ? -++this.#shared.scratchResources : this.resources.push(resource) - 1;
  }

  addTrampoline(trampoline: Trampoline): CoreItem {
    return { trampoline: this.trampolines.push(trampoline) - 1 };
  }

  addCoreInstance(module: CoreModule | undefined, imports: readonly CoreItem[]): number {
    if (this.instances.length === MAX_INSTANCES) {
      throw invalid(`it creates more than ${MAX_INSTANCES} core instances`);
    }
    const index = this.modules.get(module) ?? this.modules.size;
    this.modules.set(module, index);
    return this.instances.push({ module: index, imports }) - 1;
  }

  addComponentInstance(parent: number): number {
    if (this.parents.length === MAX_INSTANCES) {
      throw invalid(`it creates more than ${MAX_INSTANCES} component instances`);
    }
    return this.parents.push(parent) - 1;
  }
}
