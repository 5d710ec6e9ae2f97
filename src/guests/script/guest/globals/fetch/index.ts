import { natives } from '../natives.js';
import { takeBody } from './body.js';
import { Request, type RequestInit } from './request.js';
import { REDIRECT_STATUSES, Response, STATUSES_WITHOUT_BODY } from './response.js';

export { Headers } from './headers.js';
export { Request, Response };

/** Makes a request through the host, which checks it against `allowHttp`. The actor blocks until the answer is whole. */
export async function fetch(input: unknown, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  const { method, redirect, signal } = request;
  // This pause lets the caller abort straight after the call, before anything is sent.
  await undefined;
  signal.throwIfAborted();

  const url = request.url.replace(/#.*/, '');
  const sent = takeBody(request) ?? new Uint8Array();
  const answer = natives.http(method, url, [...request.headers], sent, redirect === 'follow' ? 1 : 0);
  const [failure, status, statusText, finalUrl, headers, received] = answer;

  // Timers that came due during the request run first, since one of them may abort it.
  if (init?.signal || input instanceof Request) await new Promise((resolve) => setTimeout(resolve));
  signal.throwIfAborted();
  if (failure) throw new TypeError(`fetch failed: ${failure}`);
  if (redirect === 'error' && REDIRECT_STATUSES.includes(status))
    throw new TypeError('fetch failed: unexpected redirect');

  const hasBody = method !== 'HEAD' && !STATUSES_WITHOUT_BODY.includes(status);
  const response = new Response(hasBody ? received : null, { statusText, headers });
  // A server may send a status that the constructor refuses.
  return Object.assign(response, { status, type: 'basic', url: finalUrl, redirected: finalUrl !== url });
}
