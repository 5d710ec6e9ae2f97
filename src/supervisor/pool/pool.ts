import { availableParallelism } from 'node:os';
import { lazy, zod } from '../../io/libraries.js';
import { createMemory, type Memory } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';
import type { Value } from '../../protocol/values.js';
import { GuestAccessor } from '../access.js';
import { resolveConfig } from '../config.js';
import { type CompiledModule, compile, type Source } from '../module/compile.js';
import { checkOptions, startSchema, wantsDrain } from '../options.js';
import { initialStateOf } from '../tree/initial-state.js';
import type { Exports, NotInferred } from '../types.js';
import { Dispatcher } from './dispatcher.js';
import { separateStart, sharedStart } from './starting-point.js';
import type { Pool, PoolOptions } from './types.js';

/** Each actor holds a thread, so a larger size is taken for a mistake. */
const MAX_SIZE = 1024;

const poolSchema = lazy(() => {
  const z = zod();
  return startSchema().extend({
    size: z.int().min(1).max(MAX_SIZE).optional(),
    fresh: z.boolean().optional(),
  });
});

const notOffered = (what: string): Promise<never> =>
  Promise.reject(
    new ActorError(
      'unsupported_feature',
      `A pool has no ${what}, because each call may go to another actor. ` +
        'Pass data with ccall, use call.actor in a handler, or start an actor of your own',
    ),
  );

/** The `Pool` that `pool` returns to users. The methods that need one particular actor reject. */
class PoolHandle extends GuestAccessor implements Pool {
  readonly #dispatcher: Dispatcher;

  constructor(dispatcher: Dispatcher) {
    super(dispatcher);
    this.#dispatcher = dispatcher;
  }

  async stop(options?: { readonly drain?: boolean }): Promise<void> {
    if (wantsDrain(options)) await this.#dispatcher.drain();
    await this.#dispatcher.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  override get memory(): Memory {
    return createMemory(() => notOffered('memory'));
  }

  override snapshot(): Promise<never> {
    return notOffered('snapshot');
  }

  override restore(): Promise<never> {
    return notOffered('restore');
  }

  override send(): Promise<never> {
    return notOffered('send');
  }

  run(): Promise<never> {
    return notOffered('run');
  }

  protected override submitForMethod(method: string): Promise<never> {
    return notOffered(method);
  }
}

/** Starts several actors of one module behind one queue. Resolves once all of them can take calls. */
export async function pool<E = Exports, State = unknown, V = Value>(
  source: Source | CompiledModule,
  options: PoolOptions<State, NotInferred<V>> = {},
): Promise<Pool<E, State, V>> {
  const checked = checkOptions<PoolOptions>(poolSchema, options, 'pool options');
  const { size = availableParallelism(), fresh = false, ...startOptions } = checked;
  if (Symbol.asyncIterator in Object(checked.stdin) && (fresh || size > 1)) {
    throw new ActorError(
      'invalid_options',
      'Invalid pool options: stdin must be text or bytes, because a stream can be neither shared nor read again',
    );
  }
  const initial = initialStateOf(startOptions);
  const config = await resolveConfig(await compile(source), startOptions);
  const startingPoint = fresh ? await sharedStart(config, initial) : separateStart(config, initial);
  const dispatcher = new Dispatcher(config, size, startingPoint);
  await dispatcher.start();
  return new PoolHandle(dispatcher) as Pool as Pool<E, State, V>;
}
