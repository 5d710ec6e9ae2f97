import type { OpenOptions, System } from '../apps/types.js';

export interface ServeOptions<State = unknown> extends OpenOptions<State> {
  /** 0 takes a free one. Default: 7117. */
  readonly port?: number;
  /** Default: 127.0.0.1. Any address but loopback needs a token. */
  readonly bind?: string;
  /** Where WAMR's `host_tool` is served, on 127.0.0.1 and without a token. 0 takes a free one. Default: nowhere. */
  readonly linkPort?: number;
  /** What requests must bring as `Authorization: Bearer TOKEN`. Default: `WASM_ACTORS_TOKEN`, or none. */
  readonly token?: string;
  /** More names that the server goes by, such as its name in DNS or that of a proxy. */
  readonly allowHosts?: readonly string[];
  /** Given a line of JSON for each record. Default: standard error. */
  readonly log?: { write(line: string): unknown } | false;
  /** The largest body of a call. Default: 1 MiB. */
  readonly maxBodyBytes?: number;
  /** The largest module, snapshot, archive or image. Default: 512 MiB. */
  readonly maxUploadBytes?: number;
  /** How many operations may wait or run at once, over all actors. Default: 50,000. */
  readonly maxPending?: number;
  /** How many subscriptions there may be from outside. Default: 1,000. */
  readonly maxSubscribers?: number;
  /** How long a request may stall before it is ended. Default: 10 seconds. */
  readonly stallMs?: number;
}

export interface Service extends AsyncDisposable {
  /** Such as `http://127.0.0.1:7117`. */
  readonly url: string;
  readonly port: number;
  readonly linkPort: number | undefined;
  /** The actors that it serves, without going through HTTP. */
  readonly system: System;
  /** Idempotent. Refuses new requests, gives calls ten seconds to finish, and closes the store. */
  close(): Promise<void>;
}

/** The system behind a server. `drain` empties the node that is connected to. */
export type RemoteSystem = Omit<System, 'nodeId'>;

export interface ConnectOptions {
  readonly token?: string;
  /** A server that gives no sign of life for this long is `unavailable`. A slow call is not. Default: 10 seconds. */
  readonly silenceMs?: number;
}
