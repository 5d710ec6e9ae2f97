import type { OpenOptions, System } from '../apps/types.js';
import type { Value } from '../protocol/values.js';

export interface ServeOptions<State = unknown, V = Value> extends OpenOptions<State, V> {
  /** The HTTP port. 0 picks a free one. Default: 7117. */
  readonly port?: number;
  /** The address to listen on. Any address but loopback needs a token. Default: 127.0.0.1. */
  readonly bind?: string;
  /**
   * The port for WAMR's `host_tool`, on 127.0.0.1 and without a token. 0 picks a free one. Default: not
   * served.
   */
  readonly linkPort?: number;
  /**
   * The token that requests must send as `Authorization: Bearer TOKEN`. Default: `WASM_ACTORS_TOKEN`, or
   * none.
   */
  readonly token?: string;
  /** Further host names to accept, such as the server's DNS name or that of a proxy. */
  readonly allowHosts?: readonly string[];
  /** Receives each log record as a line of JSON. `false` turns logging off. Default: standard error. */
  readonly log?: { write(line: string): unknown } | false;
  /** The largest body of a call. Default: 1 MiB. */
  readonly maxBodyBytes?: number;
  /** The largest module, snapshot, archive or image. Default: 512 MiB. */
  readonly maxUploadBytes?: number;
  /** How many operations may wait or run at once, over all actors. Default: 50,000. */
  readonly maxPending?: number;
  /** The most subscriptions that remote clients may hold. Default: 1,000. */
  readonly maxSubscribers?: number;
  /** How long a request may stall before it is ended. Default: 10 seconds. */
  readonly stallMs?: number;
}

export interface Service extends AsyncDisposable {
  /** The server's URL, such as `http://127.0.0.1:7117`. */
  readonly url: string;
  readonly port: number;
  readonly linkPort: number | undefined;
  /** Direct access to the served actors, without going through HTTP. */
  readonly system: System;
  /** Idempotent. Refuses new requests, gives calls ten seconds to finish, and closes the store. */
  close(): Promise<void>;
}

/** The system of a remote server. `drain` empties the node that the client is connected to. */
export type RemoteSystem = Omit<System, 'nodeId'>;

export interface ConnectOptions {
  readonly token?: string;
  /**
   * How long the server may stay silent before requests fail with `unavailable`. A slow call does not count
   * as silence. Default: 10 seconds.
   */
  readonly silenceMs?: number;
}
