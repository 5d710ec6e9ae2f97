import { ActorError, show } from '../protocol/errors.js';
import type { Value } from '../protocol/values.js';
import type { Turn } from '../system/turn/turn.js';
import { click, listens } from './gui/index.js';
import { hasActed } from './imports/handler.js';
import { LIMITS } from './limits.js';
import { serves } from './messaging/directory.js';
import { type AppState, type PendingRequest, post, type Requester } from './state.js';
import { OUTSIDE_ID, packRequest, unpackRequest, unpackResponse } from './wire/packet.js';
import { errorResponse, Status } from './wire/status.js';

/** The name under which a module exports one of the callbacks, if it does. */
export const exportOf = (has: (name: string) => boolean, name: string): string | undefined =>
  [`_${name}`, name].find(has);

/** Calls the app, if it has that callback. Bytes go as a pointer and a length, and are freed afterwards. */
export async function callBack(
  turn: Turn,
  callback: string,
  ...given: (number | Uint8Array)[]
): Promise<boolean> {
  const { index } = turn.config;
  const name = exportOf((each) => index.functions.has(each), callback);
  if (!name) return false;
  const args = given.flatMap((arg): (Value | Uint8Array)[] =>
    typeof arg === 'number' ? [arg] : [arg, arg.length],
  );
  // As on WAMR's host, a callback may leave out the parameters at its end.
  args.length = Math.min(args.length, index.callable(name).signature.params.length);
  await turn.guest.ccall(
    name,
    null,
    args.map((arg) => (typeof arg === 'number' ? 'number' : 'array')),
    args,
  );
  return true;
}

const respondWithError = (
  state: AppState,
  { sender, askedAs, asker }: PendingRequest,
  status: number,
  why: string,
): void => post(state, errorResponse(status, why, { sender, mid: askedAs }), asker);

function failPending(state: AppState, status: number, why: string, test: (due: number) => boolean): void {
  const refused = state.pending.filter(({ due }) => test(due));
  state.pending = state.pending.filter(({ due }) => !test(due));
  for (const request of refused) respondWithError(state, request, status, why);
}

async function request(turn: Turn, state: AppState, packet: Uint8Array, asker: Requester, timeoutMs: number) {
  const given = unpackRequest(packet);
  const { name } = turn.operation;
  if (state.pending.length >= LIMITS.pending)
    throw new ActorError('mailbox_full', `The app ${show(name)} already owes ${LIMITS.pending} responses`);
  const sender = 'token' in asker ? OUTSIDE_ID : given.sender;
  let { mid } = given;
  // Callers outside all have one id, and two nodes may give out the same, so the message's id must tell them apart.
  const isTaken = () => state.pending.some((each) => each.sender === sender && each.mid === mid);
  if ('token' in asker) mid = ++state.lastSerial >>> 0;
  while (isTaken()) mid = ++state.lastSerial >>> 0;
  const entry = { sender, mid, askedAs: given.mid, asker, due: Date.now() + Math.ceil(timeoutMs) };
  state.pending.push(entry);
  const called = await callBack(turn, 'on_request', packRequest({ ...given, sender, mid }));
  // The SDK passes over a URL that it has no handler for. An app that has acted on it may yet respond.
  if (state.pending.includes(entry) && !(called && (hasActed(turn) || serves(state, given.url)))) {
    state.pending.splice(state.pending.indexOf(entry), 1);
    respondWithError(
      state,
      entry,
      Status.NotFound,
      `The app ${show(name)} does not serve ${show(given.url)}`,
    );
  }
  // The operation's own answer is the quickest way back.
  const at = 'token' in asker ? state.outbox.findIndex(({ to }) => to === asker) : -1;
  return at < 0 ? undefined : state.outbox.splice(at, 1)[0]?.packet;
}

/** Ends the requests that are overdue, and fires the timer `id` if it is still set for `due`. */
async function tick(
  turn: Turn,
  state: AppState,
  skipCallback: boolean,
  due: number,
  id: number,
): Promise<void> {
  const now = Math.max(Date.now(), due);
  failPending(state, Status.Timeout, 'The app did not respond in time', (limit) => limit <= now);
  const timer = state.timers.find((each) => each.id === id && each.due === due);
  if (!timer) return;
  // Counted from when it was due, so that it does not drift. Periods that have passed meanwhile are left out.
  const period = Math.max(timer.ms, 1);
  timer.due = timer.periodic ? due + period * (Math.floor((now - due) / period) + 1) : null;
  if (!skipCallback) await callBack(turn, 'on_timer_callback', id);
}

/** No bytes mean that the connection has closed. Says whether the app still has it. */
async function data(
  turn: Turn,
  state: AppState,
  skipCallback: boolean,
  token: string,
  bytes: Uint8Array | null,
) {
  const connection = state.connections.find((each) => each.token === token);
  if (!connection) return false;
  if (!bytes) state.connections.splice(state.connections.indexOf(connection), 1);
  if (!skipCallback)
    await callBack(turn, 'on_connection_data', connection.handle, ...(bytes ? [bytes] : [0, 0]));
  return true;
}

type Callback = (turn: Turn, state: AppState, ...args: never[]) => unknown;

/** The operations of an app. Those that its keeper makes have `skipCallback` first: to do all but call the guest. */
export const CALLBACKS: Record<string, Callback> = {
  'app.request': request,
  'app.tick': tick,
  'app.data': data,
  'app.idle': () => {},
  /** In place of a callback that failed. A ticket is only journalled with a change. */
  'app.skip': (_, state) => void state.lastSerial++,
  async 'app.event'(turn, _, packet: Uint8Array) {
    await callBack(turn, 'on_request', packet);
  },
  async 'app.response'(turn, state, packet: Uint8Array) {
    const { ticket } = turn.operation;
    // The host's refusal has the request's own ticket. A request that was refused must not run after a restart.
    if (ticket?.sender === state.sender)
      state.outbox = state.outbox.filter(({ serial }) => serial !== ticket.serial);
    // It may be for an earlier app of the same name.
    if (unpackResponse(packet).receiver === state.id) await callBack(turn, 'on_response', packet);
  },
  async 'app.sensor'(turn, { sensors }, skipCallback: boolean, handle: number, reading: Uint8Array) {
    if (!skipCallback && sensors.some((each) => each.handle === handle && each.ms > 0))
      await callBack(turn, 'on_sensor_event', handle, reading);
  },
  async 'app.click'(turn, { screen }, id: number) {
    for (const event of click(screen, id))
      if (listens(screen, id)) await callBack(turn, 'on_widget_event', id, event);
  },
  async 'app.destroy'(turn) {
    await callBack(turn, 'on_destroy');
  },
  'app.release'(_, state) {
    failPending(state, Status.Unavailable, 'The app was uninstalled', () => true);
  },
};
