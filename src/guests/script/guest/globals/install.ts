import type { HttpHeaders } from '../../../../protocol/host-io/http.js';
import { hooks } from '../hooks.js';
import { native } from '../native.js';
import type { Natives } from './natives.js';

/*
 * Defines the web globals without loading them. Their code comes in groups, which stay outside the engine's memory
 * until a script first reads one of a group's names. So an actor pays in time and in size only for what it uses.
 */

/** The global names of each group, in the order of the prelude's parts. build.js supplies the value. */
declare const GLOBAL_GROUPS: string[][];

type Group = Record<string, unknown>;
type ResponseHead = [failure: string, status: number, statusText: string, url: string, headers: HttpHeaders];

// A script may have replaced these by the time that a group loads.
// biome-ignore lint/security/noGlobalEval: It runs the prelude's own code, inside the engine.
const evaluate: (code: string) => (natives: Natives) => Group = eval;
const { defineProperty } = Object;

const natives: Natives = {
  write: (stream, text) => void native('write', stream, text),
  random: (length) => native('random', length) as Uint8Array,
  now: performance.now.bind(performance),
  sleep: (milliseconds) => void native('sleep', milliseconds),
  http(method, url, headers, body, follow) {
    const head = native('http', method, url, JSON.stringify(headers), body.buffer as ArrayBuffer, follow);
    return [...(JSON.parse(head as string) as ResponseHead), native('responseBody') as Uint8Array];
  },
  useTimers(queue) {
    hooks.onIdle = queue.runNext;
    hooks.onBegin.push(queue.clear);
  },
};

function defineGlobal(name: string, value: unknown): void {
  // This fails silently if the script has frozen the global object. The getter then stays in use.
  Reflect.defineProperty(globalThis, name, { value, writable: true, configurable: true });
}

export function installGlobals(): void {
  for (const [index, names] of GLOBAL_GROUPS.entries()) {
    let group: Group | undefined;
    for (const name of names) {
      defineProperty(globalThis, name, {
        configurable: true,
        get() {
          group ??= evaluate(native('preludePart', index + 1) as string)(natives);
          defineGlobal(name, group[name]);
          return group[name];
        },
        set: (value) => defineGlobal(name, value),
      });
    }
  }
}
