import { ActorError, show } from '../protocol/errors.js';
import type { CompiledModule } from '../supervisor/compile.js';
import type { ImportHandler } from '../supervisor/types.js';
import { packValue, unpackValue } from '../system/journal/values.js';
import type { Operation, Performer } from '../system/operation.js';
import type { Framework } from '../system/site.js';
import type { Turn } from '../system/turn.js';
import type { SpawnOptions } from '../system/types.js';
import type { Venue } from '../system/venue.js';
import { CALLBACKS, callBack } from './callbacks.js';
import { Connections } from './connections/connections.js';
import { Courier } from './courier.js';
import { sealNote } from './directory.js';
import { viewOf } from './gui/index.js';
import { createHandler } from './imports/handler.js';
import { optionsForApp } from './installing.js';
import { type Keep, Keeper } from './keeper.js';
import { Registry } from './registry.js';
import { reporter } from './reporting.js';
import { type AppState, adoptState, checkVersion, newState } from './state.js';
import { type Origin, Subscriptions } from './subscriptions.js';
import { Sweeper } from './sweeper.js';
import type { AppOptions } from './types.js';
import { unpackRequest } from './wire/packet.js';

type News =
  | ['note', string, Uint8Array | undefined]
  | ['event', Uint8Array, Origin | undefined]
  | ['response', string, Uint8Array];

/** Stands between the framework and the apps' mailboxes, to count the callbacks. */
export type Watch = (inner: Performer) => Performer;

const noApp = (name: string): ActorError =>
  new ActorError('not_found', `The actor ${show(name)} is not an app`);

/** WAMR's application framework on one node: it joins the parts, and plugs them into the system. */
export class AppFramework implements Framework {
  readonly held = new Map<string, Keeper>();
  readonly handler: ImportHandler;
  readonly registry: Registry;
  readonly subscriptions = new Subscriptions();
  readonly courier: Courier;
  readonly sweeper: Sweeper;
  readonly #venue: Venue;
  readonly #keep: Keep;
  #stopped = false;

  constructor(
    venue: Venue,
    { sensors = [], allowConnect = [], onAppError }: AppOptions,
    watch: Watch = (inner) => inner,
  ) {
    const { engine } = venue;
    const here = watch(engine);
    const { store, settings } = engine.site;
    const report = reporter(onAppError);
    const tell = (...news: unknown[]) => store.shared && venue.broadcast(packValue(news));
    this.#venue = venue;
    this.registry = new Registry(store, (name, note) => tell('note', name, note));
    const { directory } = this.registry;
    this.courier = new Courier({
      venue: watch(venue),
      directory,
      subscriptions: this.subscriptions,
      tell,
      report,
    });
    this.sweeper = new Sweeper(venue, this.registry, report);
    this.#keep = {
      courier: this.courier,
      report,
      connections: new Connections(allowConnect, {
        data: async (app, token, bytes) =>
          (await this.held.get(app)?.deliver('app.data', token, bytes)) === true,
        closed: async (app, token) => this.held.get(app)?.reportClosed(token),
        report,
      }),
      findSensor: (name, index) =>
        sensors.find((driver) => driver.name === name && (driver.index ?? 0) === index),
      perform: (name, method, args) => here.perform({ name, method, args, passing: true }),
      lose: (name, removed) => {
        this.release(name, removed);
        if (!removed)
          venue.perform({ name, method: 'app.ensure', args: [] }).catch(() => this.sweeper.sweep(true));
      },
    };
    this.handler = createHandler(
      { ...this.#keep, directory, prune: (name, state) => this.held.get(name)?.outbox.prune(state) },
      settings.onImport as ImportHandler,
    ) as ImportHandler;
    venue.onBroadcast = (bytes) => this.#hear(unpackValue(bytes) as News);
    venue.onUpheaval = (outOfTouch) => {
      // Another node may have had these apps meanwhile, and only a turn finds that out.
      if (outOfTouch) for (const keeper of this.held.values()) void keeper.deliver('app.idle');
      void this.sweeper.sweep();
    };
    this.#addOperations();
    engine.site.framework = this;
  }

  optionsFor(module: CompiledModule, options: SpawnOptions): SpawnOptions | undefined {
    return optionsForApp(module, options, this.#venue.engine.site.settings.limits);
  }

  prepare(turn: Turn): void {
    turn.state = newState(this.registry.directory.nextId(), turn.state);
  }

  begin(turn: Turn): Promise<unknown> {
    return callBack(turn, 'on_init');
  }

  adopt(turn: Turn, replaced?: unknown): void {
    const own = (replaced as AppState | undefined) ?? newState(this.registry.directory.nextId(), undefined);
    turn.state = adoptState(turn.state, own);
  }

  check(state: unknown): void {
    checkVersion(state);
  }

  noteOf(turn: Turn): Uint8Array {
    return sealNote(turn.state as AppState);
  }

  farewell(name: string): Operation[] {
    if (!this.registry.directory.entries.has(name)) return [];
    return ['app.release', 'app.destroy'].map((method) => ({ name, method, args: [] }));
  }

  observe(name: string, given: unknown): void {
    const state = given as AppState;
    const keeper = this.held.get(name) ?? new Keeper(name, state, this.#keep);
    if (this.#stopped) keeper.stop();
    this.held.set(name, keeper);
    this.registry.announce(name, sealNote(state));
    keeper.observe(state);
  }

  release(name: string, removed: boolean): void {
    this.held.get(name)?.stop();
    if (this.held.delete(name)) this.#keep.connections.closeAll(name);
    if (removed) this.registry.announce(name, undefined);
  }

  /** Wakes no app for its timers any more, closes the venue, and then ends what callers and peers still hold. */
  async close(): Promise<void> {
    this.#stopped = true;
    this.sweeper.stop();
    for (const keeper of this.held.values()) keeper.close();
    await this.#venue.close().finally(() => {
      this.#keep.connections.closeAll();
      this.courier.close();
      this.subscriptions.close();
    });
  }

  #hear(news: News): void {
    if (news[0] === 'note') this.registry.hear(news[1], news[2]);
    else if (news[0] === 'event') this.subscriptions.emit(unpackRequest(news[1]), news[2]);
    else if (news[0] === 'response') this.courier.answer(news[1], news[2]);
  }

  async #keeperOf(name: string): Promise<Keeper> {
    if (!this.held.has(name)) await this.#keep.perform(name, 'size', []);
    const keeper = this.held.get(name);
    if (!keeper) throw noApp(name);
    return keeper;
  }

  #addOperations(): void {
    const { methods, direct } = this.#venue.engine.site;
    for (const [method, run] of Object.entries(CALLBACKS)) {
      methods.set(method, (turn, ...args) => {
        const { name, definition } = turn.instance;
        if (!definition.app) throw noApp(name);
        const state = turn.state as AppState;
        turn.stateTouched = true;
        this.held.get(name)?.outbox.prune(state);
        return run(turn, state, ...args);
      });
    }
    direct.set('app.ensure', async ({ name }) => void (await this.#keeperOf(name)));
    direct.set('app.screen', async ({ name }) => viewOf((await this.#keeperOf(name)).state.screen));
    direct.set('app.dropped', async ({ name }) => ++(await this.#keeperOf(name)).dropped);
  }
}
