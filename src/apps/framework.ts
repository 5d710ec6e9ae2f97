import { ActorError, show } from '../protocol/errors.js';
import type { CompiledModule } from '../supervisor/module/compile.js';
import type { ImportHandler } from '../supervisor/types.js';
import type { SpawnOptions } from '../system/api/types.js';
import type { Framework } from '../system/context.js';
import { packValue, unpackValue } from '../system/journal/values.js';
import type { Operation, Performer } from '../system/operation.js';
import type { Router } from '../system/router.js';
import type { Turn } from '../system/turn/turn.js';
import { AppDriver, type AppDriverDeps } from './app-driver.js';
import { CALLBACKS, callBack } from './callbacks.js';
import { Connections } from './connections/connections.js';
import { reporter } from './error-reporter.js';
import { viewOf } from './gui/index.js';
import { createHandler } from './imports/handler.js';
import { optionsForApp } from './install.js';
import { sealNote } from './messaging/directory.js';
import { MessageRouter } from './messaging/message-router.js';
import { Registry } from './messaging/registry.js';
import { type Origin, Subscriptions } from './messaging/subscriptions.js';
import { type AppState, adoptState, checkVersion, newState } from './state.js';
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
  readonly held = new Map<string, AppDriver>();
  readonly handler: ImportHandler;
  readonly registry: Registry;
  readonly subscriptions = new Subscriptions();
  readonly messageRouter: MessageRouter;
  readonly sweeper: Sweeper;
  readonly #router: Router;
  readonly #keep: AppDriverDeps;
  #stopped = false;

  constructor(
    router: Router,
    { sensors = [], allowConnect = [], onAppError }: AppOptions,
    watch: Watch = (inner) => inner,
  ) {
    const { engine } = router;
    const here = watch(engine);
    const { store, settings } = engine.site;
    const report = reporter(onAppError);
    const tell = (...news: unknown[]) => store.shared && router.broadcast(packValue(news));
    this.#router = router;
    this.registry = new Registry(store, (name, note) => tell('note', name, note));
    const { directory } = this.registry;
    this.messageRouter = new MessageRouter({
      router: watch(router),
      directory,
      subscriptions: this.subscriptions,
      tell,
      report,
    });
    this.sweeper = new Sweeper(router, this.registry, report);
    this.#keep = {
      messageRouter: this.messageRouter,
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
          router.perform({ name, method: 'app.ensure', args: [] }).catch(() => this.sweeper.sweep(true));
      },
    };
    this.handler = createHandler(
      { ...this.#keep, directory, prune: (name, state) => this.held.get(name)?.outbox.prune(state) },
      settings.onImport as ImportHandler,
    ) as ImportHandler;
    router.onBroadcast = (bytes) => this.#hear(unpackValue(bytes) as News);
    router.onMembershipChange = (outOfTouch) => {
      // Another node may have had these apps meanwhile, and only a turn finds that out.
      if (outOfTouch) for (const keeper of this.held.values()) void keeper.deliver('app.idle');
      void this.sweeper.sweep();
    };
    this.#addOperations();
    engine.site.framework = this;
  }

  optionsFor(module: CompiledModule, options: SpawnOptions): SpawnOptions | undefined {
    return optionsForApp(module, options, this.#router.engine.site.settings.limits);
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

  beforeRemove(name: string): Operation[] {
    if (!this.registry.directory.entries.has(name)) return [];
    return ['app.release', 'app.destroy'].map((method) => ({ name, method, args: [] }));
  }

  observe(name: string, given: unknown): void {
    const state = given as AppState;
    const keeper = this.held.get(name) ?? new AppDriver(name, state, this.#keep);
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
    await this.#router.close().finally(() => {
      this.#keep.connections.closeAll();
      this.messageRouter.close();
      this.subscriptions.close();
    });
  }

  #hear(news: News): void {
    if (news[0] === 'note') this.registry.hear(news[1], news[2]);
    else if (news[0] === 'event') this.subscriptions.emit(unpackRequest(news[1]), news[2]);
    else if (news[0] === 'response') this.messageRouter.answer(news[1], news[2]);
  }

  async #keeperOf(name: string): Promise<AppDriver> {
    if (!this.held.has(name)) await this.#keep.perform(name, 'size', []);
    const keeper = this.held.get(name);
    if (!keeper) throw noApp(name);
    return keeper;
  }

  #addOperations(): void {
    const { methods, direct } = this.#router.engine.site;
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
