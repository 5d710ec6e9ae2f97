import * as http from 'node:http';
import * as https from 'node:https';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate } from 'node:zlib';
import { messageOf } from '../../../protocol/errors.js';
import {
  type HttpHeaders,
  HttpLimits,
  type HttpRequest,
  type HttpResponse,
} from '../../../protocol/host-io/http.js';
import { clearTimeout, setTimeout } from '../../../protocol/timers.js';
import { type CheckedRequest, checkRequest, REDIRECT_STATUSES, redirect } from './request.js';

/*
 * Makes a guest's HTTP requests. It uses neither `fetch` nor Node's global agents, because the program may have given
 * those a proxy or credentials that are not meant for guests.
 */

/** Idle connections close before the five seconds after which many servers drop them. */
const AGENT_OPTIONS = { keepAlive: true, timeout: 4000 };
const PLAIN = { request: http.request, agent: new http.Agent(AGENT_OPTIONS) };
const SECURE = { request: https.request, agent: new https.Agent(AGENT_OPTIONS) };

const DECOMPRESSORS = new Map([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
  ['br', promisify(brotliDecompress)],
]);

const tooLarge = () => new Error(`the response is larger than ${HttpLimits.bodyBytes} bytes`);

function headersToSend({ method, headers, body }: CheckedRequest): http.OutgoingHttpHeaders {
  const given = new Map<string, string>();
  for (const [name, value] of headers) {
    const separator = name === 'cookie' ? '; ' : ', ';
    given.set(name, given.has(name) ? `${given.get(name)}${separator}${value}` : value);
  }
  // Node frames no body of a GET by itself, and the server would then read that body as another request.
  if (body.length > 0 || /^P(OST|UT|ATCH)$/.test(method)) given.set('content-length', String(body.length));
  return { accept: '*/*', 'user-agent': 'wasm-actors', ...Object.fromEntries(given) };
}

/** Sends one request, and resolves when the head of its response has arrived. */
function send(request: CheckedRequest, signal: AbortSignal): Promise<http.IncomingMessage> {
  const { method, url, body } = request;
  const { request: open, agent } = url.protocol === 'https:' ? SECURE : PLAIN;
  const headers = headersToSend(request);
  return new Promise((resolve, reject) => {
    open(url, { method, headers, agent, signal, maxHeaderSize: HttpLimits.headBytes }, resolve)
      .on('error', reject)
      .on('close', () => reject(new Error('the connection closed without a response')))
      .end(body);
  });
}

async function readBody(response: http.IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > HttpLimits.bodyBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}

async function readResponse(url: URL, response: http.IncomingMessage): Promise<HttpResponse> {
  let headers: HttpHeaders = Object.entries(response.headersDistinct).flatMap(([name, values = []]) =>
    values.map((value): HttpHeaders[number] => [name, value]),
  );
  let body = await readBody(response);
  const decompress = DECOMPRESSORS.get(response.headers['content-encoding']?.toLowerCase() ?? '');
  if (decompress && body.length > 0) {
    body = await decompress(body, { maxOutputLength: HttpLimits.bodyBytes }).catch((error) => {
      throw error instanceof RangeError
        ? tooLarge()
        : new Error(`the response cannot be decompressed: ${messageOf(error)}`);
    });
    headers = headers.filter(([name]) => name !== 'content-encoding' && name !== 'content-length');
  }
  return ['', response.statusCode as number, response.statusMessage ?? '', url.href, headers, body];
}

async function exchange(
  allowed: readonly string[],
  asked: HttpRequest,
  signal: AbortSignal,
): Promise<HttpResponse> {
  const [, , , , follow] = asked;
  let request = checkRequest(allowed, asked);
  for (let redirects = 0; redirects <= HttpLimits.redirects; redirects++) {
    signal.throwIfAborted();
    const response = await send(request, signal);
    const status = response.statusCode as number;
    const { location } = response.headers;
    if (!follow || location === undefined || !REDIRECT_STATUSES.includes(status))
      return readResponse(request.url, response);
    response.destroy();
    request = redirect(allowed, request, status, location);
  }
  throw new Error(`it was redirected more than ${HttpLimits.redirects} times`);
}

/**
 * Makes a request if `allowed` lists its host. It never rejects: a failure is an answer, so that a journal keeps it
 * and a guest can handle it. The connection is closed as soon as `stopped` aborts.
 */
export async function makeRequest(
  allowed: readonly string[],
  request: HttpRequest,
  stopped: AbortSignal,
): Promise<HttpResponse> {
  const controller = new AbortController();
  const { signal } = controller;
  const stop = () => controller.abort(new Error('the actor has stopped'));
  const expire = () => controller.abort(new Error(`it took longer than ${HttpLimits.milliseconds} ms`));
  const timer = setTimeout(expire, HttpLimits.milliseconds);
  if (stopped.aborted) stop();
  stopped.addEventListener('abort', stop);
  try {
    return await exchange(allowed, request, signal);
  } catch (error) {
    // A host with several addresses fails with one error for each, and no message of its own.
    const cause = signal.aborted ? signal.reason : error instanceof AggregateError ? error.errors[0] : error;
    return [`The HTTP request failed: ${messageOf(cause).trim()}`, 0, '', '', [], new Uint8Array()];
  } finally {
    clearTimeout(timer);
    stopped.removeEventListener('abort', stop);
  }
}
