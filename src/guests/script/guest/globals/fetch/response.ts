import { Body, peekBody } from './body.js';
import { Headers, type HeadersInit } from './headers.js';

interface ResponseInit {
  status?: number;
  statusText?: string;
  headers?: HeadersInit;
}

export const STATUSES_WITHOUT_BODY = [204, 205, 304];
export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

export class Response extends Body {
  readonly status: number;
  readonly statusText: string;
  readonly type: string = 'default';
  readonly url: string = '';
  readonly redirected: boolean = false;

  constructor(body: unknown = null, init?: ResponseInit) {
    super(body, new Headers(init?.headers));
    this.status = Math.trunc(Number(init?.status ?? 200));
    this.statusText = `${init?.statusText ?? ''}`;
    if (!(this.status >= 200 && this.status <= 599))
      throw new RangeError('The status must be from 200 to 599');
    if (body !== null && STATUSES_WITHOUT_BODY.includes(this.status)) {
      throw new TypeError(`A response with the status ${this.status} cannot have a body`);
    }
  }

  static json(value: unknown, init?: ResponseInit): Response {
    const text: string | undefined = JSON.stringify(value);
    if (text === undefined) throw new TypeError('Value is not JSON serializable');
    const headers = new Headers(init?.headers);
    if (!headers.has('content-type')) headers.set('content-type', 'application/json');
    return new Response(text, { ...init, headers });
  }

  static redirect(url: string, status = 302): Response {
    if (!REDIRECT_STATUSES.includes(status))
      throw new RangeError(`${status} is not the status of a redirect`);
    return new Response(null, { status, headers: { location: new URL(url).href } });
  }

  static error(): Response {
    return Object.assign(new Response(), { status: 0, type: 'error' });
  }

  get ok(): boolean {
    return this.status >= 200 && this.status <= 299;
  }

  clone(): Response {
    return Object.assign(new Response(peekBody(this)), this, { headers: new Headers(this.headers) });
  }
}
