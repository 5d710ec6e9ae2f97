import { HostGlobals } from '../host/globals.js';
import { Outside } from '../host/outside/outside.js';
import { OUTSIDE } from '../protocol/messages.js';
import type { Setup } from '../protocol/setup.js';
import type { Blueprint } from './blueprint.js';
import type { Route } from './routes.js';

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
    this.setup = { ...blueprint.setup, globals: globals.values };
  }

  routeOf(func: number): Route {
    return func === OUTSIDE ? this.#seam : (this.#blueprint.routes[func] as Route);
  }

  /** Lets go of what the instance held outside, once it has ended or a snapshot has replaced it. */
  release(): void {
    this.#outside?.close();
    this.#outside = undefined;
  }
}
