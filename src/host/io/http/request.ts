import { validateHeaderName, validateHeaderValue } from 'node:http';
import { show } from '../../../protocol/errors.js';
import { type HttpHeaders, HttpLimits, type HttpRequest } from '../../../protocol/host-io/http.js';
import { allows, entryFor } from './allowlist.js';

/* Checks what a guest asks for, and each redirect that follows. A function here throws to refuse a request. */

/** A request that may be sent. Only this file makes one. */
export interface CheckedRequest {
  readonly method: string;
  readonly url: URL;
  /** The names are in lower case. */
  readonly headers: HttpHeaders;
  readonly body: Uint8Array;
}

/** Headers about the connection or the framing of a message. A guest's values for them are ignored. */
const CONNECTION_HEADER =
  /^(host|connection|keep-alive|content-length|transfer-encoding|te|trailer|upgrade|expect|http2-settings|proxy-.*)$/;
/** The only headers that follow a redirect to another origin, since any other may hold a credential. */
const PUBLIC_HEADER = /^(accept(-encoding|-language)?|content-(type|encoding|language)|range|user-agent)$/;
const METHOD = /^(?!(CONNECT|TRACE|TRACK)$)[A-Z][A-Z-]{0,31}$/i;

export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

function checkUrl(allowed: readonly string[], text: string, base?: URL): URL {
  const subject = base ? 'the address of a redirect' : 'the address';
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
    throw new Error(`${subject} must be an http:// or https:// URL, but is ${show(text)}`);
  if (url.username || url.password)
    throw new Error(`${subject} must not hold a user name or password. Send an Authorization header`);
  if (!allows(allowed, url)) {
    const where = base ? ', to which it was redirected,' : '';
    throw new Error(`${show(entryFor(url))}${where} is not in allowHttp (--allow-http)`);
  }
  url.hash = '';
  return url;
}

function checkHeader([name, value]: HttpHeaders[number]): HttpHeaders[number] {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new Error(`the header ${show(name)} has a character that is not allowed in its name or value`);
  }
  return [name.toLowerCase(), value];
}

export function checkRequest(
  allowed: readonly string[],
  [method, url, headers, body]: HttpRequest,
): CheckedRequest {
  const headBytes = headers.reduce((sum, [name, value]) => sum + `${name}: ${value}\r\n`.length, url.length);
  if (headBytes > HttpLimits.headBytes)
    throw new Error(`its URL and headers are larger than ${HttpLimits.headBytes} bytes`);
  if (body.length > HttpLimits.bodyBytes)
    throw new Error(`its body is larger than ${HttpLimits.bodyBytes} bytes`);
  if (!METHOD.test(method)) throw new Error(`the method ${show(method)} is not allowed`);
  return {
    method: method.toUpperCase(),
    url: checkUrl(allowed, url),
    headers: headers.map(checkHeader).filter(([name]) => !CONNECTION_HEADER.test(name)),
    body,
  };
}

/** The request that follows a redirect. It becomes a GET in the cases that the Fetch standard gives. */
export function redirect(
  allowed: readonly string[],
  request: CheckedRequest,
  status: number,
  location: string,
): CheckedRequest {
  const url = checkUrl(allowed, location, request.url);
  const sameOrigin = url.origin === request.url.origin;
  const headers = request.headers.filter(([name]) => sameOrigin || PUBLIC_HEADER.test(name));
  const becomesGet = status === 303 ? request.method !== 'HEAD' : status <= 302 && request.method === 'POST';
  if (!becomesGet) return { ...request, url, headers };
  const withoutContent = headers.filter(([name]) => !name.startsWith('content-'));
  return { method: 'GET', url, headers: withoutContent, body: new Uint8Array() };
}
