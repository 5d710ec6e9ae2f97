import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect as connectSocket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { connect, serve } from 'wasm-actors/service';
import { ACCOUNT as ACCOUNT_URL, scratchFolder } from '../system/support.js';

export const ACCOUNT = readFileSync(ACCOUNT_URL);

export const ECHO = `(module
  (func (export "i32") (param i32) (result i32) (local.get 0))
  (func (export "i64") (param i64) (result i64) (local.get 0))
  (func (export "f64") (param f64) (result f64) (local.get 0))
  (func (export "a/b ü") (result i32 i64) (i32.const 1) (i64.const 2)))`;

/** One request, with exactly these headers. A body that is a plain object is sent as JSON. */
export function http(url, method, path, { body, headers } = {}) {
  const isJson = body?.constructor === Object;
  return new Promise((resolve, reject) => {
    const all = { ...(isJson && { 'content-type': 'application/json' }), ...headers };
    request(url, { method, path, headers: all, agent: false }, (answer) => {
      buffer(answer).then((bytes) => {
        const text = bytes.toString();
        const json = answer.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
        resolve({ status: answer.statusCode, headers: answer.headers, bytes, text, json });
      }, reject);
    })
      .on('error', reject)
      .end(isJson ? JSON.stringify(body) : body);
  });
}

export function connectForTest(url, options) {
  const client = connect(url, options);
  onTestFinished(() => client.close());
  return client;
}

/** A service that is closed when the current test ends, with `ask` for requests, `client` and its log `records`. */
export async function serveForTest(options) {
  const records = [];
  const log = { write: (line) => records.push(JSON.parse(line)) };
  const service = await serve({ store: options?.store ?? scratchFolder(), port: 0, log, ...options });
  onTestFinished(() => service.close());
  const ask = (method, path, body, headers) => http(service.url, method, path, { body, headers });
  return { ...service, ask, records, client: connectForTest(service.url, { token: options?.token }) };
}

/** Asserts that `asked` is answered with a failure in the one shape, and returns the answer. */
export async function refused(status, code, asked) {
  const answer = await asked;
  expect({ status: answer.status, ...answer.json }).toEqual({
    status,
    error: { code, message: expect.any(String) },
  });
  return answer;
}

/** Writes `text` to the service. `answer` is all that comes back until the connection closes. */
export function rawRequest(port, text) {
  const socket = connectSocket(port, '127.0.0.1');
  onTestFinished(() => socket.destroy());
  socket.write(text);
  let received = '';
  socket.on('error', () => {});
  socket.on('data', (part) => {
    received += part;
  });
  return { socket, answer: new Promise((resolve) => socket.on('close', () => resolve(received))) };
}

/** The value of one metric. */
export async function metric({ ask }, name) {
  const line = (await ask('GET', '/metrics')).text.split('\n').find((each) => each.startsWith(`${name} `));
  return Number(line?.slice(name.length));
}
