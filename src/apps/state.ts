import { randomBytes } from 'node:crypto';
import { explainIssues, lazy, zod } from '../io/libraries.js';
import { ActorError, show } from '../protocol/errors.js';
import { Damage, NewerFormat } from '../system/journal/records.js';
import { emptyScreen, type Screen, screenSchema } from './gui/index.js';
import { LIMITS } from './limits.js';

/** Who waits for a response: an app by its name, or a caller outside by a token. */
export type Requester = { app: string } | { token: string };

export interface Timer {
  readonly id: number;
  readonly periodic: boolean;
  ms: number;
  /** Milliseconds since 1970, so that it means the same in another process. Null while it is idle. */
  due: number | null;
}

/** A packed request or event, or with `to` a packed response. */
export interface OutboxMessage {
  readonly serial: number;
  readonly packet: Uint8Array;
  readonly to: Requester | null;
}

/** A request that waits for the app's response. The app knows it by `sender` and `mid`, and its asker by `askedAs`. */
export interface PendingRequest {
  readonly sender: number;
  readonly mid: number;
  readonly askedAs: number;
  readonly asker: Requester;
  readonly due: number;
}

/** All that the host keeps for an app. It is the actor's state, and so is stored, and rolled back with the guest. */
export interface AppState {
  readonly version: 1;
  id: number;
  /** With a letter's serial, tells its receivers whether they have had it. */
  sender: string;
  lastSerial: number;
  lastTimer: number;
  lastHandle: number;
  resources: { url: string; since: number }[];
  topics: string[];
  timers: Timer[];
  sensors: { handle: number; name: string; index: number; ms: number }[];
  /** `token` names the socket, which only the process that opened it has. */
  connections: { handle: number; token: string }[];
  pending: PendingRequest[];
  /** What committed callbacks have sent, until it is known to have arrived. */
  outbox: OutboxMessage[];
  screen: Screen;
  /** The state of the user's own handler. */
  host: unknown;
}

export const newToken = (): string => randomBytes(12).toString('base64url');

export function newState(id: number, host: unknown): AppState {
  const counts = { lastSerial: 0, lastTimer: 0, lastHandle: 0 };
  const lists = {
    resources: [],
    topics: [],
    timers: [],
    sensors: [],
    connections: [],
    pending: [],
    outbox: [],
  };
  return { version: 1, id, sender: newToken(), ...counts, ...lists, screen: emptyScreen(), host };
}

export function checkVersion(state: unknown): void {
  const { version } = Object(state);
  if (version > 1) throw new NewerFormat('its state', version, 1);
  if (version !== 1) throw new Damage(`its state has the unknown format version ${show(version)}`);
}

const schema = lazy(() => {
  const z = zod();
  const [count, text] = [z.int().nonnegative(), z.string().max(LIMITS.patternBytes)];
  const u32 = count.max(2 ** 32 - 1);
  return z.object({
    version: z.literal(1),
    lastTimer: u32,
    lastHandle: u32,
    resources: z.array(z.strictObject({ url: text, since: z.number() })).max(LIMITS.resources),
    topics: z.array(text).max(LIMITS.topics),
    timers: z
      .array(z.strictObject({ id: u32, periodic: z.boolean(), ms: u32, due: count.nullable() }))
      .max(1000),
    sensors: z.array(z.strictObject({ handle: u32, name: text, index: z.int(), ms: u32 })).max(1000),
    connections: z.array(z.strictObject({ handle: u32, token: text })).max(LIMITS.connections),
    screen: screenSchema(),
    host: z.unknown(),
  });
});

/**
 * The state in a snapshot, for the app that has `own` now. What was under way then is not sent again, and its
 * connections report closed. What the app has sent and been asked since stays its business.
 */
export function adoptState(given: unknown, own: AppState): AppState {
  const parsed = schema().safeParse(given);
  if (!parsed.success)
    throw new ActorError(
      'invalid_snapshot',
      `The snapshot is not that of an app: ${explainIssues(parsed.error).slice(0, 300)}`,
    );
  const connections = parsed.data.connections.map(({ handle }) => ({ handle, token: newToken() }));
  return { ...own, ...parsed.data, connections } as AppState;
}

/** Throws if the outbox is full, which fails the callback. */
export function post(state: AppState, packet: Uint8Array, to: Requester | null): void {
  const { outbox } = state;
  const bytes = outbox.reduce((sum, message) => sum + message.packet.length, packet.length);
  if (outbox.length >= LIMITS.outbox || bytes > LIMITS.outboxBytes)
    throw new ActorError(
      'limit_exceeded',
      `The app has ${outbox.length} messages of ${bytes} bytes under way, and can send no more`,
    );
  // An app that is copied back from a backup would count again through serials that its receivers have had.
  state.lastSerial = Math.max(state.lastSerial + 1, Date.now() * 1000);
  outbox.push({ serial: state.lastSerial, packet, to });
}
