import { readFileSync } from 'node:fs';
import { vi } from 'vitest';
import { serveForTest } from './support.js';

export const app = (name) => readFileSync(new URL(`../../examples/apps/${name}.wasm`, import.meta.url));
export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** An app that does `body` with each request, which is at $at. `$respond` gives it a status and no payload. */
export const appThat = (body) =>
  Buffer.from(`(module
    (import "env" "wasm_response_send" (func $send (param i32 i32) (result i32)))
    (import "env" "wasm_create_timer" (func $timer (param i32 i32 i32) (result i32)))
    (memory (export "memory") 1)
    (func (export "on_init"))
    (func $respond (param $at i32) (param $status i32) (param $length i32)
      (i32.store8 offset=1 (local.get $at) (local.get $status))
      (i32.store offset=12 (local.get $at) (i32.shl (local.get $length) (i32.const 24)))
      (drop (call $send (local.get $at) (i32.add (local.get $length) (i32.const 16)))))
    (func (export "on_request") (param $at i32) (param $size i32) ${body}))`);

/** Responds with the status that is its payload's last byte. */
export const STATUS = appThat(`(call $respond (local.get $at)
  (i32.load8_u (i32.add (local.get $at) (i32.sub (local.get $size) (i32.const 1)))) (i32.const 0))`);

/** Responds with two zeros, the URL that it sees, and a NUL. */
export const MIRROR = appThat(`(i32.store16 offset=2 (local.get $at) (i32.const 0))
  (call $respond (local.get $at) (i32.const 69) (i32.sub (local.get $size) (i32.const 16)))`);

/** A service with the example request handler, named `handler`, with room for large payloads. */
export async function serveHandler(options) {
  const service = await serveForTest(options);
  await service.system.spawn('handler', app('request-handler'), { limits: { heapBytes: 2 ** 20 } });
  return service;
}

export async function take(events, count) {
  const taken = [];
  for await (const event of events) if (taken.push(event) === count) break;
  return taken;
}
