import type { JetStreamUsageAccountLimits, StreamConfig } from '@nats-io/jetstream';
import { retryRequest } from './failures.js';
import { type Connection, serverIsBefore } from './setup/connection.js';

/** The share of a namespace's bytes that each of its streams gets, where the account requires a size. */
export const SHARES = {
  objects: 0.35,
  journal: 0.25,
  state: 0.2,
  keys: 0.1,
  parcels: 0.05,
  owners: 0.04,
  nodes: 0.01,
};
export type StreamRole = keyof typeof SHARES;

/** What a namespace reserves in an account that requires sizes but has no quota. */
const DEFAULT_NAMESPACE_BYTES = 8 * 2 ** 30;
/** The rest of the account is left for other namespaces and other programs. */
const SHARE_OF_ACCOUNT = 0.75;

/**
 * Whether the server stores a message before it checks the account's quota, and deletes it again if that is exceeded.
 * Such a server then still takes the deleted message for the last of its subject. It says that the subject has no last
 * message, and accepts only a write that expects none, until such a write has been made.
 */
export const undoesRefusedWrites = (connection: Connection): boolean => serverIsBefore(connection, '2.10.11');

/** The account's file storage, counted in the bytes of one replica. A limit that is not set is `Infinity`. */
interface Quota {
  readonly limit: number;
  readonly used: number;
  readonly limitPerStream: number;
  /** How much of `limit` a stream reserves. */
  reservedBy(config: StreamConfig): number;
}

async function readQuota({ jsm }: Connection, replicas: number): Promise<Quota> {
  const account = await retryRequest(() => jsm.getAccountInfo());
  const tiers: Record<string, JetStreamUsageAccountLimits | undefined> | undefined = account.tiers;
  const tier = tiers?.[`R${replicas}`];
  const { limits, storage } = tier ?? account;
  // A tier's limit is for one replica, and a plain account's is for all replicas together.
  const limit = tier ? limits.max_storage : limits.max_storage / replicas;
  return {
    limit: limit > 0 ? limit : Infinity,
    used: storage / replicas,
    limitPerStream: limits.storage_max_stream_bytes > 0 ? limits.storage_max_stream_bytes : Infinity,
    reservedBy({ storage, max_bytes, num_replicas }) {
      if (storage !== 'file' || max_bytes <= 0 || (tier && num_replicas !== replicas)) return 0;
      return (max_bytes * num_replicas) / replicas;
    },
  };
}

/** How many more bytes the account's quota allows in a stream with so many replicas. */
export async function freeInAccount(connection: Connection, replicas: number): Promise<number> {
  const { limit, used } = await readQuota(connection, replicas);
  return limit - used;
}

/** The connections on which a write has been refused for want of room. */
const refused = new WeakSet<Connection>();
export const noteRefusal = (connection: Connection): void => void refused.add(connection);

/**
 * True if the account has a quota, or a write has met a limit that cannot be read. It is also true if the
 * quota cannot be read.
 */
export async function isRoomLimited(connection: Connection, replicas: number): Promise<boolean> {
  return refused.has(connection) || (await freeInAccount(connection, replicas).catch(() => 0)) < Infinity;
}

/** The `max_bytes` for a new stream, in an account that requires one. */
export async function chooseMaxBytes(
  connection: Connection,
  part: StreamRole,
  replicas: number,
): Promise<number> {
  const quota = await readQuota(connection, replicas);
  let unreserved = quota.limit;
  await retryRequest(async () => {
    unreserved = quota.limit;
    for await (const { config } of connection.jsm.streams.list())
      if (!config.name.includes(connection.nameOf(''))) unreserved -= quota.reservedBy(config);
  });
  const total = unreserved === Infinity ? DEFAULT_NAMESPACE_BYTES : unreserved * SHARE_OF_ACCOUNT;
  return Math.max(1, Math.floor(Math.min(total * SHARES[part], quota.limitPerStream)));
}
