import type { CompiledModule } from '../supervisor/module/compile.js';
import type { ImportHandler } from '../supervisor/types.js';
import type { Settings } from './api/options.js';
import type { SpawnOptions } from './api/types.js';
import type { ActorConfigs } from './configs.js';
import type { Operation } from './operation.js';
import type { PendingCheckpoints } from './scheduler/pending-checkpoints.js';
import type { AwakeSlots } from './scheduler/slots.js';
import type { WakeLimiter } from './scheduler/wake-limiter.js';
import type { Store } from './store/store.js';
import type { Method } from './turn/handlers.js';
import type { Turn } from './turn/turn.js';

/** How a cluster has its say before this node uses an actor. Both reject with `Fenced` if it is another's. */
export interface Ownership {
  /** It is about to wake, and may be passed to a node with more room instead. */
  offer(name: string): Promise<void>;
  confirm(name: string): Promise<void>;
}

/** What makes some actors apps. It lives above this layer. */
export interface Framework {
  /** The options to spawn `module` with, if it is an app. */
  optionsFor(module: CompiledModule, options: SpawnOptions): SpawnOptions | undefined;
  readonly handler: ImportHandler;
  /** Gives a new app its state, before any of its code runs. */
  prepare(turn: Turn): void;
  /** Ends the turn that makes the app from nothing. */
  begin(turn: Turn): Promise<unknown>;
  /** Ends the turn that puts a snapshot in place, which may be anyone's. `replaced` is the app's state before it. */
  adopt(turn: Turn, replaced?: unknown): void;
  /** Throws if a stored state is not one that this release reads. */
  check(state: unknown): void;
  /** The note to create the app with. */
  noteOf(turn: Turn): Uint8Array;
  /** Operations to run just ahead of the removal of `name`. They may fail. */
  beforeRemove(name: string): Operation[];
  /** This node has the app, and that is its committed state. */
  observe(name: string, state: unknown): void;
  /** The actor is no longer this node's. */
  release(name: string, removed: boolean): void;
  /** The apps that this node keeps going, awake or not. */
  readonly held: ReadonlyMap<string, { readonly dropped: number }>;
}

/** What all the actors of one open system share. */
export interface SystemContext {
  readonly nodeId: string;
  /** Milliseconds since 1970. */
  readonly openedAt: number;
  readonly settings: Settings;
  readonly store: Store;
  readonly configs: ActorConfigs;
  readonly slots: AwakeSlots;
  readonly pendingCheckpoints: PendingCheckpoints;
  /** For actors that wake for a passing operation. */
  readonly wakeLimiter: WakeLimiter;
  /** The operations that run in a turn. */
  readonly methods: Map<string, Method>;
  /** The operations that neither wait for the mailbox nor wake the actor. */
  readonly direct: Map<string, (operation: Operation) => Promise<unknown>>;
  ownership?: Ownership;
  framework?: Framework;
}
