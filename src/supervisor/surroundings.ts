import { HostGlobals } from '../host/globals.js';
import { Outside } from '../host/outside/outside.js';
import type { ActorError } from '../protocol/errors.js';
import { OUTSIDE } from '../protocol/messages.js';
import type { Setup } from '../protocol/setup.js';
import type { Value } from '../protocol/values.js';
import type { Blueprint } from './blueprint.js';
import type { Request } from './request.js';
import type { Route } from './routes.js';

function blame(request: Request, failure: ActorError): void {
  request.failure ??= failure;
  request.terms.tape?.accessorFailed(request);
}

/** What the parent keeps for one instance's imports: the host's globals, and its end of the seam. */
export class Surroundings {
  readonly setup: Setup;
  /** Absent unless some are mutable. */
  readonly globals: HostGlobals | undefined;
  readonly #blueprint: Blueprint;
  #outside: Outside | undefined;
  readonly #seam: Route = {
    label: "the guest's input and output",
    effect: true,
    ask: (_, request) => {
      this.#outside ??= new Outside(this.#blueprint.grants);
      return this.#outside.answer(request);
    },
    accept: (answer) => answer as unknown[],
  };

  constructor(blueprint: Blueprint) {
    const globals = new HostGlobals(blueprint.bindings);
    this.#blueprint = blueprint;
    this.globals = globals.mutable.size > 0 ? globals : undefined;
    // The same object tells a thread that it has this setup already.
    this.setup = globals.values.size > 0 ? { ...blueprint.setup, globals: globals.values } : blueprint.setup;
  }

  routeOf(func: number): Route {
    return func === OUTSIDE ? this.#seam : (this.#blueprint.routes[func] as Route);
  }

  /** The changes of globals that the worker must hear of before it goes on with `request`. */
  giveGlobals(request: Request): Value[] {
    const { tape } = request.terms;
    const globals = this.globals as HostGlobals;
    try {
      if (!tape) return globals.takeChanges();
      return globals.note(tape.globals(tape.live ? globals.takeChanges() : []));
    } catch (error) {
      blame(request, error as ActorError);
      return [];
    }
  }

  /** The guest has changed globals while it ran `request`. */
  takeGlobals(changes: unknown[], request: Request | undefined): void {
    if (request?.terms.tape?.live === false) this.globals?.note(changes as Value[]);
    else {
      const failure = this.globals?.apply(changes, request?.terms.tape?.globalWrites);
      if (request && failure) blame(request, failure);
    }
  }

  /** Lets go of what the instance held outside, once it has ended or a snapshot has replaced it. */
  release(): void {
    this.#outside?.close();
    this.#outside = undefined;
  }
}
