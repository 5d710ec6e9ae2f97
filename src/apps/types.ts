import type { Bytes } from '../io/memory.js';
import type { ActorError, ErrorCode } from '../protocol/errors.js';
import type { ActorSystem, NodeInfo, SystemOptions } from '../system/api/types.js';
import type { Attributes, GivenAttributes } from './wire/container.js';

/** An object goes as an attribute container, and bytes as they are. */
export type Payload = GivenAttributes | Bytes;

export interface PublishOptions {
  /** WAMR's number for the payload's format. Default: 99 for an object, 98 for bytes. */
  readonly format?: number;
}

export interface RequestOptions extends PublishOptions {
  /** Default: `'GET'`. */
  readonly action?: 'GET' | 'POST' | 'PUT' | 'DELETE';
  readonly payload?: Payload;
  /** After this, the status is 164. Default: 5 seconds. */
  readonly timeoutMs?: number;
}

/** What an app has sent. */
export interface AppMessage {
  readonly format: number;
  readonly bytes: Uint8Array;
  /** What `bytes` hold, if they are a well-formed attribute container. */
  readonly payload?: Attributes;
}

export interface AppResponse extends AppMessage {
  /** As in CoAP: 69 is content, 132 not found. */
  readonly status: number;
  /** Set if the status is the host's, because no app has responded. */
  readonly error?: { readonly code: ErrorCode; readonly message: string };
}

export interface AppEvent extends AppMessage {
  readonly topic: string;
  /** The app that published it and that app's id, unless it came from outside. */
  readonly app?: string;
  readonly appId?: number;
}

/** Ends when it or its system is closed, or a loop over it is left. */
export interface Subscription extends AsyncIterable<AppEvent> {
  /** How many events were left out, because 1,000 or 16 MiB of them were waiting to be read. */
  readonly dropped: number;
  close(): void;
}

export interface SensorDriver {
  readonly name: string;
  /** Default: 0. */
  readonly index?: number;
  /** Until an app sets its own. Default: 1 second. */
  readonly intervalMs?: number;
  /** A reading, or `undefined` to skip one. */
  read(): GivenAttributes | undefined | PromiseLike<GivenAttributes | undefined>;
  /** Takes an app's settings, and says whether they are good. */
  configure?(settings: Attributes): boolean | PromiseLike<boolean>;
}

export interface AppOptions {
  readonly sensors?: readonly SensorDriver[];
  /** What apps may connect to: `HOST:PORT`, or the path of a serial device. Default: nothing. */
  readonly allowConnect?: readonly string[];
  /** Told of a callback that failed with no caller to tell. Default: a process warning, once for each app. */
  readonly onAppError?: (error: ActorError, actorName: string) => void;
}

export interface OpenOptions<State = unknown> extends SystemOptions<State>, AppOptions {}

/** The ways to reach apps. */
export interface AppGateway {
  /** To `/app/NAME/PATH`, or to the app that has registered `url`. What goes wrong there is a status, not an error. */
  request(url: string, options?: RequestOptions): Promise<AppResponse>;
  /** Gives the number of apps that subscribe, once they have handled it or a second has passed. */
  publish(topic: string, payload?: Payload, options?: PublishOptions): Promise<number>;
  /** The events of exactly this topic, or of all, from now on. */
  subscribe(topic?: string): Promise<Subscription>;
}

export interface System extends ActorSystem, AppGateway {
  readonly nodeId: string;
  /** The living nodes. An embedded store has one. */
  nodes(): Promise<NodeInfo[]>;
  /** Moves this node's actors to the others, for good. It still takes calls, and passes them on. */
  drain(): Promise<void>;
}
