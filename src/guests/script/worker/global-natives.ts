import type { HttpHeaders } from '../../../protocol/host-io/http.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { mapStack } from '../bundle/source-map.js';
import { BUNDLE_FILE, preludePart, type ScriptCode } from '../interface.js';
import type { Primitive } from './engine.js';
import { misused, type Native } from './natives.js';

const MAX_SLEEP_MS = 2 ** 31;

function parseHeaders(json: Primitive): HttpHeaders | undefined {
  try {
    const headers: unknown = JSON.parse(json as string);
    const isPair = (pair: unknown) =>
      Array.isArray(pair) && pair.length === 2 && pair.every((item) => typeof item === 'string');
    return Array.isArray(headers) && headers.every(isPair) ? headers : undefined;
  } catch {
    return undefined;
  }
}

/** The natives behind the web globals. Stored scripts call them, so none may change its meaning. */
export function createGlobalNatives(guest: GuestInstance): Record<string, Native> {
  const { host } = guest;
  const code = guest.setup.kindData as ScriptCode;
  let sourceMap: string | undefined;
  let responseBody: Uint8Array | undefined;

  /** Stack traces are mapped as they leave, so the guest's memory does not depend on the result. */
  function withUserPositions(text: string): string {
    if (!text.includes(BUNDLE_FILE)) return text;
    try {
      sourceMap ??= Buffer.from(code.sourceMap).toString();
      return mapStack(text, sourceMap);
    } catch {
      // A damaged source map must not hide the script's output.
      return text;
    }
  }

  return {
    /** Gives the code of a group of globals. */
    preludePart(index) {
      const part = typeof index === 'number' ? preludePart(code.prelude, index) : undefined;
      if (!part) throw misused('preludePart');
      return Buffer.from(part).toString();
    },
    write(stream, text) {
      if ((stream !== 1 && stream !== 2) || typeof text !== 'string') throw misused('write');
      host.io('write', stream, new TextEncoder().encode(withUserPositions(text)));
      return undefined;
    },
    sleep(milliseconds) {
      if (typeof milliseconds !== 'number' || !(milliseconds >= 0 && milliseconds <= MAX_SLEEP_MS))
        throw misused('sleep');
      host.io('sleep', milliseconds);
      return undefined;
    },
    /** Makes a request, whose headers come as JSON. Gives the answer without its body, also as JSON. */
    http(method, url, headersJson, body, follow) {
      const headers = parseHeaders(headersJson);
      if (
        typeof method !== 'string' ||
        typeof url !== 'string' ||
        !headers ||
        !(body instanceof Uint8Array)
      ) {
        throw misused('http');
      }
      const answer = host.io('http', method, url, headers, body, follow ? 1 : 0);
      responseBody = answer[5];
      return JSON.stringify(answer.slice(0, 5));
    },
    /** Gives the body of the response that `http` has just given. */
    responseBody() {
      const body = responseBody;
      responseBody = undefined;
      return body;
    },
  };
}
