import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { setImmediate } from '../../protocol/timers.js';
import type { Turn } from '../../system/turn/turn.js';
import type { Attributes } from '../wire/container.js';
import { ConnectAllowlist } from './allowlist.js';
import { CHUNK_BYTES, type Channel, type Target } from './channel.js';
import { openTcp } from './tcp.js';
import { openUart } from './uart.js';
import { openUdp } from './udp.js';

const MAX_BACKLOG_BYTES = 2 ** 20;
const MAX_DATAGRAM_BYTES = 65_507;

interface AppConnection {
  readonly app: string;
  readonly kind: string;
  readonly channel: Channel;
  target: Target | undefined;
  /** The value of `target` at the last commit, which a rollback restores. */
  committedTarget?: Target | undefined;
  /** The number of bytes sent by the app that are held back until their turn commits. */
  uncommittedBytes: number;
}

/** Receives what happens on the connections, on behalf of the apps. */
export interface ConnectionListener {
  /** Delivers received bytes. Resolves to false if the app no longer has the connection. */
  data(app: string, token: string, bytes: Uint8Array): Promise<boolean>;
  closed(app: string, token: string): Promise<void>;
  report(error: ActorError, app: string): void;
}

/**
 * The open sockets and serial ports of this node's apps, by token. A connection is read only after the turn
 * that opened it commits, and bytes are written only after the turn that sent them commits.
 */
export class Connections {
  readonly #allowed: ConnectAllowlist;
  readonly #listener: ConnectionListener;
  readonly #byToken = new Map<string, AppConnection>();

  constructor(allowed: readonly string[], listener: ConnectionListener) {
    this.#allowed = new ConnectAllowlist(allowed);
    this.#listener = listener;
  }

  has(token: string): boolean {
    return this.#byToken.has(token);
  }

  /** Opens a connection under `token`, and resolves to whether that worked. A rollback closes it again. */
  async open(turn: Turn, token: string, kind: string, settings: Attributes): Promise<boolean> {
    const app = turn.operation.name;
    const channel = await this.#dial(kind, settings).catch((error) =>
      this.#reportFailure(app, `open ${show(kind)}`, error),
    );
    // The watchdog may have ended the turn meanwhile.
    if (!turn.open) channel?.close();
    if (!channel || !turn.open) return false;
    const connection = { app, kind, channel, target: undefined, uncommittedBytes: 0 };
    this.#byToken.set(token, connection);
    // Reading starts after the rest of the commit, when a new app has a driver to receive the data.
    turn.onSettled((committed) =>
      committed ? setImmediate(() => this.#read(token, connection)) : this.close(token),
    );
    return true;
  }

  /** Sets where a UDP connection sends. */
  setTarget(turn: Turn, token: string | undefined, settings: Attributes): boolean {
    const connection = this.#byToken.get(token ?? '');
    if (connection?.kind !== 'UDP') return false;
    try {
      connection.target = this.#allowed.target(settings);
    } catch (error) {
      return this.#reportFailure(connection.app, 'send by UDP', error) ?? false;
    }
    const { target } = connection;
    turn.onSettled((committed) => {
      if (committed) connection.committedTarget = target;
      else connection.target = connection.committedTarget;
    });
    return true;
  }

  /** Sends `bytes` when the turn commits. Returns false if they cannot be accepted. */
  send(turn: Turn, token: string | undefined, bytes: Uint8Array): boolean {
    const connection = this.#byToken.get(token ?? '');
    if (!connection) return false;
    const { channel, kind, target } = connection;
    if (kind === 'UDP' && (!target || bytes.length > MAX_DATAGRAM_BYTES)) return false;
    if (channel.backlog + connection.uncommittedBytes + bytes.length > MAX_BACKLOG_BYTES) return false;
    connection.uncommittedBytes += bytes.length;
    turn.onSettled((committed) => {
      connection.uncommittedBytes -= bytes.length;
      if (committed) channel.write(bytes, target);
    });
    return true;
  }

  close(token: string): void {
    this.#byToken.get(token)?.channel.close();
    this.#byToken.delete(token);
  }

  /** Closes the connections of one app, or of all apps if none is given. */
  closeAll(app?: string): void {
    for (const [token, connection] of this.#byToken)
      if (app === undefined || connection.app === app) this.close(token);
  }

  async #dial(kind: string, settings: Attributes): Promise<Channel> {
    const within = (key: string, least: number, most: number): number => {
      const value = settings[key];
      if (Number.isInteger(value) && Number(value) >= least && Number(value) <= most) return Number(value);
      throw new Error(`${show(key)} must be a whole number from ${least} to ${most}, but is ${show(value)}`);
    };
    if (kind === 'TCP') return openTcp(this.#allowed.target(settings));
    if (kind === 'UART') return openUart(this.#allowed.device(settings), within('baudrate', 9600, 4_000_000));
    if (kind !== 'UDP') throw new Error('the kinds are TCP, UDP and UART');
    return openUdp(settings['bind port'] === 0 ? 0 : within('bind port', 1024, 65535), this.#allowed.hosts());
  }

  /**
   * Reports why a connection call failed to the operator, because the app itself only sees a failure code.
   */
  #reportFailure(app: string, what: string, cause: unknown): undefined {
    this.#listener.report(
      new ActorError('unavailable', `The app cannot ${what}: ${messageOf(cause)}`, { cause }),
      app,
    );
    return undefined;
  }

  async #read(token: string, { app, channel }: AppConnection): Promise<void> {
    try {
      for await (const bytes of channel.incoming) {
        for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
          if (
            !this.has(token) ||
            !(await this.#listener.data(app, token, bytes.subarray(at, at + CHUNK_BYTES)))
          )
            return this.close(token);
        }
      }
    } catch {
      // To an app, a connection that fails has closed.
    }
    if (this.has(token)) await this.#listener.closed(app, token);
    this.close(token);
  }
}
