import { Body, peekBody, takeBody } from './body.js';
import { Headers, type HeadersInit, TOKEN } from './headers.js';

export interface RequestInit {
  method?: string;
  headers?: HeadersInit;
  body?: unknown;
  redirect?: string;
  signal?: AbortSignal | null;
}

function checkedMethod(method: string): string {
  if (!TOKEN.test(method) || /^(CONNECT|TRACE|TRACK)$/i.test(method)) {
    throw new TypeError(`${JSON.stringify(method)} is not a method that a request may have`);
  }
  return /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i.test(method) ? method.toUpperCase() : method;
}

function checkedUrl(text: string): string {
  if (!URL.canParse(text)) throw new TypeError(`Failed to parse URL from ${text}`);
  return new URL(text).href;
}

export class Request extends Body {
  readonly url: string;
  readonly method: string;
  readonly redirect: string;
  readonly signal: AbortSignal;

  constructor(input: unknown, options?: RequestInit | null) {
    const init = options ?? {};
    const base = input instanceof Request ? input : undefined;
    // A request may also serve as the options of another.
    const body = (init instanceof Request ? takeBody(init) : init.body) ?? (base && takeBody(base));
    super(body, new Headers(init.headers ?? base?.headers));
    this.url = base?.url ?? checkedUrl(`${input}`);
    this.method = checkedMethod(`${init.method ?? base?.method ?? 'GET'}`);
    this.redirect = init.redirect ?? base?.redirect ?? 'follow';
    this.signal = init.signal ?? base?.signal ?? new AbortController().signal;
    if (!['follow', 'manual', 'error'].includes(this.redirect)) {
      throw new TypeError('The option redirect must be "follow", "manual" or "error"');
    }
    if (body !== undefined && (this.method === 'GET' || this.method === 'HEAD')) {
      throw new TypeError('Request with GET/HEAD method cannot have body.');
    }
  }

  clone(): Request {
    return new Request(this, { body: peekBody(this) });
  }
}
