import { expect, vi } from 'vitest';
import { packContainer, unpackContainer } from '../../dist/apps/wire/container.js';
import { packRequest, packResponse, unpackRequest, unpackResponse } from '../../dist/apps/wire/packet.js';
import { restartable } from '../system/support.js';

/* An app whose callbacks are written in JavaScript. It exports each framework import, for its script to call. */

const IMPORTS = {
  register_resource: [1, 0],
  post_request: [2, 0],
  response_send: [2, 1],
  sub_event: [1, 0],
  create_timer: [3, 1],
  timer_restart: [2, 0],
  timer_cancel: [1, 0],
  timer_destroy: [1, 0],
  get_sys_tick_ms: [0, 1],
  sensor_open: [2, 1],
  sensor_config: [4, 1],
  sensor_config_with_attr_container: [3, 1],
  sensor_close: [1, 1],
  open_connection: [3, 1],
  send_on_connection: [3, 1],
  config_connection: [3, 1],
  close_connection: [1, 0],
};
const CALLBACKS = [
  ['init', 'on_init', 0],
  ['destroy', 'on_destroy', 0],
  ['request', 'on_request', 2],
  ['response', 'on_response', 2],
  ['timer', 'on_timer_callback', 1],
  ['sensor', 'on_sensor_event', 3],
  ['data', 'on_connection_data', 3],
  ['act', 'act', 0],
];

const params = (count) => `(param${' i32'.repeat(count)})`;
const imports = Object.entries(IMPORTS).map(
  ([name, [takes, gives]]) =>
    `(func (export "${name}") (import "env" "wasm_${name}") ${params(takes)} (result${' i32'.repeat(gives)}))`,
);
const callbacks = CALLBACKS.map(([, name, takes], i) => {
  const args = [0, 1, 2].map((at) => (at < takes ? `(local.get ${at})` : '(i32.const 0)'));
  return `(func (export "${name}") ${params(takes)} (call $end (call $script (i32.const ${i}) ${args.join(' ')})))`;
});
export const wat = (text) => Buffer.from(text);
export const PUPPET = wat(`(module ${imports.join('\n')}
  (func $script (import "test" "script") ${params(4)} (result i32))
  (memory (export "memory") 6)
  (func $end (param $how i32)
    (if (i32.eq (local.get $how) (i32.const 1)) (then unreachable))
    (loop $spin (br_if $spin (i32.eq (local.get $how) (i32.const 2)))))
  ${callbacks.join('\n')})`);

export const example = (name) => new URL(`../../examples/apps/${name}.wasm`, import.meta.url);
export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

const pack = (given) => {
  if (given === undefined) return { format: 0, payload: new Uint8Array() };
  return given instanceof Uint8Array
    ? { format: 98, payload: given }
    : { format: 99, payload: packContainer(given) };
};
const unpack = ({ format, payload, ...rest }) => ({
  ...rest,
  payload: format === 99 ? unpackContainer(payload).attributes : new Uint8Array(payload),
});

/** The imports by their names less `wasm_`. Text goes as a pointer; bytes and objects as a pointer and a length. */
function stringsOf({ memory, exports }) {
  const app = { ending: 0, trap: () => (app.ending = 1), spin: () => (app.ending = 2) };
  for (const name of Object.keys(IMPORTS)) {
    app[name] = async (...given) => {
      const args = [];
      for (const [i, arg] of given.entries()) {
        const at = 16 + i * 1024;
        const bytes = typeof arg === 'object' ? pack(arg).payload : undefined;
        if (typeof arg !== 'number') await memory.write(at, bytes ?? Buffer.from(`${arg}\0`));
        args.push(...(typeof arg === 'number' ? [arg] : bytes ? [at, bytes.length] : [at]));
      }
      return exports[name](...args);
    };
  }
  app.ask = (url, payload, { action = 1, mid = 1, sender = 0 } = {}) =>
    app.post_request(packRequest({ action, mid, sender, url, ...pack(payload) }));
  app.publish = (topic, payload) => app.ask(topic, payload, { action: 6 });
  app.reply = ({ mid, sender }, status, payload) =>
    app.response_send(packResponse({ status, mid, receiver: sender, ...pack(payload) }));
  return app;
}

async function messageOf(kind, [a, b, c], memory) {
  if (kind === 'request') {
    const request = unpack(unpackRequest(await memory.read(a, b)));
    return { kind: request.action === 6 ? 'event' : kind, ...request };
  }
  if (kind === 'response') return { kind, ...unpack(unpackResponse(await memory.read(a, b))) };
  if (kind === 'sensor') return { kind, id: a, payload: unpackContainer(await memory.read(b, c)).attributes };
  if (kind === 'data')
    return { kind, id: a, text: b ? Buffer.from(await memory.read(b, c)).toString() : null };
  return { kind, id: a };
}

/**
 * A restartable system for puppets. `errors` has what `onAppError` was told, and `lines` what guests printed.
 * Of a puppet, `tried` has every callback that began, and `heard` gives those that were committed.
 */
export async function stage(options) {
  const puppets = new Map();
  const [errors, lines] = [[], []];
  async function onImport(state = [], { actorName, actor, args: [index, ...args] }) {
    const { script, tried, acts } = puppets.get(actorName);
    const app = stringsOf(actor);
    const message = await messageOf(CALLBACKS[index][0], args, actor.memory);
    tried.push(message);
    await (message.kind === 'act' ? acts.shift() : script[message.kind])?.(app, message);
    return { results: [app.ending], state: message.kind === 'act' ? state : [...state, message] };
  }
  const handle = await restartable({
    onImport,
    onAppError: ({ code, message }, name) => errors.push({ name, code, message }),
    stdout: (bytes, name) => lines.push(`${name}: ${bytes}`.trimEnd()),
    ...options,
  });

  function script(name, steps = {}) {
    const own = { script: steps, tried: [], acts: [] };
    const ofKind = (all, wanted) => all.filter(({ kind }) => kind === wanted);
    puppets.set(name, own);
    const puppet = {
      actor: () => handle.system.actor(name),
      tried: (kind) => ofKind(own.tried, kind),
      heard: async (kind) => ofKind((await puppet.actor().getState()).host, kind),
      /** Waits until it has heard `count` of `kind`, and gives all of them. */
      hears: (kind, count = 1) =>
        until(async () => {
          expect(puppet.tried(kind).length).toBeGreaterThanOrEqual(count);
          const heard = await puppet.heard(kind);
          expect(heard.length).toBeGreaterThanOrEqual(count);
          return heard;
        }),
      /** Runs `act` as a callback would be, and gives its value. */
      async does(act) {
        let value;
        own.acts.push(async (app) => {
          value = await act(app);
        });
        await puppet.actor().exports.act();
        return value;
      },
      /** Waits for a new timer to fire: by then, what was due earlier has had its turn. */
      async passes(ms) {
        const id = await puppet.does((app) => app.create_timer(ms, 0, 1));
        await until(async () => expect(await puppet.heard('timer')).toContainEqual({ kind: 'timer', id }));
        await puppet.does((app) => app.timer_destroy(id));
      },
      sleeps: () => until(async () => expect((await puppet.actor().describe()).status).toBe('hibernating')),
    };
    return puppet;
  }

  async function install(name, steps, spawnOptions) {
    const puppet = script(name, steps);
    await handle.system.spawn(name, PUPPET, spawnOptions);
    return puppet;
  }
  return Object.assign(handle, { errors, lines, script, install });
}

/** The script of an app that answers for `urls` with its `name` and what it was asked. */
export const server = (name, ...urls) => ({
  async init(app) {
    for (const url of urls) await app.register_resource(url);
  },
  request: (app, request) => app.reply(request, 69, { name, url: request.url }),
});

export async function take(subscription, count) {
  const reader = subscription[Symbol.asyncIterator]();
  const events = [];
  while (events.length < count) events.push((await reader.next()).value);
  return events;
}

export const range = (count) => Array.from({ length: count }, (_, i) => i);
