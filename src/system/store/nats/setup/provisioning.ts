import { DiscardPolicy, JetStreamApiCodes, type StreamConfig, type StreamInfo } from '@nats-io/jetstream';
import { messageOf } from '../../../../protocol/errors.js';
import { hasCode, isUnanswered, retryRequest } from '../failures.js';
import { chooseMaxBytes, SHARES, type StreamRole } from '../limits.js';
import type { Connection } from './connection.js';

const INSUFFICIENT_RESOURCES = 10023;
const NO_SUITABLE_PEERS = 10005;
const INSUFFICIENT_STORAGE = 10047;
const INVALID_CONFIG = 10052;
const NAME_IN_USE = 10058;
const MAX_BYTES_REQUIRED = 10113;
const SMALLEST_STREAM_BYTES = 4096;

/**
 * The `max_msgs_per_subject` of a stream in which only the last message of a subject counts. It is not 1, because a
 * server before 2.10.11 stores a message, drops what is over this limit, and only then checks the account's quota and
 * takes the message out again. With 1, a refused write would leave the subject empty.
 */
export const CURRENT_AND_PREVIOUS = 2;

export type StreamSettings = Partial<StreamConfig> & { name: string };

/** Sends a configuration. If the server limits the duplicate window, it is asked to choose the longest it allows. */
async function withAllowedWindow<C extends Partial<StreamConfig>>(
  config: C,
  send: (config: C) => Promise<StreamInfo>,
): Promise<StreamInfo> {
  try {
    return await send(config);
  } catch (error) {
    if (!hasCode(error, INVALID_CONFIG) || !/duplicates window/.test(messageOf(error))) throw error;
    return send({ ...config, duplicate_window: 0 });
  }
}

export const updateStream = ({ jsm }: Connection, name: string, changes: Partial<StreamConfig>) =>
  withAllowedWindow(changes, (config) => jsm.streams.update(name, config));

const lacksStorage = (error: unknown): boolean =>
  hasCode(error, INSUFFICIENT_STORAGE) ||
  hasCode(error, INSUFFICIENT_RESOURCES) ||
  (hasCode(error, NO_SUITABLE_PEERS) && /storage/.test(messageOf(error)));

async function createStream(
  connection: Connection,
  part: StreamRole,
  settings: StreamSettings,
): Promise<StreamInfo> {
  const add = (config: StreamSettings) =>
    withAllowedWindow(config, (each) => connection.jsm.streams.add(each));
  try {
    return await add(settings);
  } catch (error) {
    if (!hasCode(error, MAX_BYTES_REQUIRED)) throw error;
  }
  const wanted = await chooseMaxBytes(connection, part, settings.num_replicas ?? 1);
  // The server may have less room than the account allows, and does not tell a client how much.
  for (let bytes = wanted; ; bytes = Math.floor(bytes / 2)) {
    try {
      const info = await add({ ...settings, max_bytes: bytes });
      if (bytes === wanted) return info;
      // This is most of what the server had left, and the other streams need their shares of it.
      const share = Math.max(Math.ceil(bytes * SHARES[part]), Math.min(bytes, SMALLEST_STREAM_BYTES));
      return await updateStream(connection, settings.name, { max_bytes: share });
    } catch (error) {
      if (!lacksStorage(error) || bytes < SMALLEST_STREAM_BYTES) throw error;
    }
  }
}

/** Changes the settings of an existing stream under which meeting a limit would delete data. */
async function makeSafe(
  connection: Connection,
  info: StreamInfo,
  settings: StreamSettings,
): Promise<StreamInfo> {
  const { name, discard, max_msgs_per_subject } = info.config;
  const changes: Partial<StreamConfig> = {};
  if (discard !== DiscardPolicy.New) changes.discard = DiscardPolicy.New;
  if (max_msgs_per_subject === 1 && settings.max_msgs_per_subject === CURRENT_AND_PREVIOUS)
    changes.max_msgs_per_subject = CURRENT_AND_PREVIOUS;
  if (Object.keys(changes).length === 0) return info;
  try {
    return await updateStream(connection, name, changes);
  } catch (error) {
    if (isUnanswered(error)) throw error;
    process.emitWarning(
      `The stream ${name} may lose data when it is full, as NATS refuses to set ${JSON.stringify(changes)}: ${messageOf(error)}`,
      { type: 'ActorWarning', code: 'WASM_ACTORS_NATS_SETTINGS' },
    );
    return info;
  }
}

/** Finds a stream, or creates it within the account's rules. When it is full it refuses writes, and drops nothing. */
export function ensureStream(
  connection: Connection,
  part: StreamRole,
  settings: StreamSettings,
): Promise<StreamInfo> {
  const find = async () => makeSafe(connection, await connection.jsm.streams.info(settings.name), settings);
  return retryRequest(async () => {
    try {
      return await find();
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
    }
    return createStream(connection, part, { ...settings, discard: DiscardPolicy.New }).catch(
      (error: unknown) => {
        // Another node may have made it meanwhile, and so have taken the room for it too.
        if (!hasCode(error, NAME_IN_USE) && !lacksStorage(error)) throw error;
        return find().catch((cause) => Promise.reject(isUnanswered(cause) ? cause : error));
      },
    );
  });
}
