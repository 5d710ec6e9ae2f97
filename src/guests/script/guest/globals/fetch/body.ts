import { bytesOf, decodeUtf8, encodeUtf8 } from '../utf8.js';
import type { Headers } from './headers.js';

/** The content of each request and response that has a body. It is `'used'` once it has been read. */
const contents = new WeakMap<Body, Uint8Array | 'used'>();

/** A body's bytes, or `undefined` if there is no body. It throws if the body has been read. */
export function peekBody(body: Body): Uint8Array | undefined {
  const content = contents.get(body);
  if (content === 'used') throw new TypeError('Body is unusable: Body has already been read');
  return content;
}

/** Like `peekBody`, and marks the body as read. */
export function takeBody(body: Body): Uint8Array | undefined {
  const content = peekBody(body);
  if (content) contents.set(body, 'used');
  return content;
}

/** What `Request` and `Response` share. A body is held whole, as there are no streams. */
export class Body {
  readonly headers: Headers;

  constructor(content: unknown, headers: Headers) {
    this.headers = headers;
    if (content === undefined || content === null) return;
    const bytes = bytesOf(content);
    contents.set(this, bytes ? bytes.slice() : encodeUtf8(`${content}`));
    if (bytes || headers.has('content-type')) return;
    // The first test spares loading URLSearchParams for a string.
    const isForm = typeof content === 'object' && content instanceof URLSearchParams;
    headers.set(
      'content-type',
      `${isForm ? 'application/x-www-form-urlencoded' : 'text/plain'};charset=UTF-8`,
    );
  }

  get bodyUsed(): boolean {
    return contents.get(this) === 'used';
  }

  async bytes(): Promise<Uint8Array> {
    return takeBody(this) ?? new Uint8Array();
  }

  async arrayBuffer(): Promise<ArrayBufferLike> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    const text = decodeUtf8(await this.bytes());
    return text.startsWith('\ufeff') ? text.slice(1) : text;
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }
}
