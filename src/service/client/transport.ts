import http, { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { ActorError, messageOf, show } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import { checkConnectOptions } from '../options.js';

const DEFAULT_SILENCE_MS = 10_000;
/** Well within the time for which the server keeps a connection, so that it never closes one as we reuse it. */
const IDLE_MS = 30_000;
const SLICE_BYTES = 256 * 1024;
/** Silence is counted in ticks, so that a stall of this process is not blamed on the server. */
const TICKS = 10;
const MAX_FAILURE_BYTES = 64 * 1024;

export interface TransportRequest {
  readonly method: string;
  /** Without the leading slash. */
  readonly path: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: Buffer;
  readonly signal?: AbortSignal;
  readonly onSent?: (bytes: number, total: number) => void;
  /** Told of an answer with a status of success, before any of its body. It may throw. */
  readonly onResponse?: (answer: IncomingMessage) => void;
  /** Given that answer's body as it comes. It may throw. */
  readonly onData?: (part: Buffer) => void;
}

/** The server is not there or hangs, as against one that says it is busy. */
export class Unreachable extends ActorError {}

function baseOf(url: string | URL): URL {
  const base = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (base?.protocol !== 'http:' && base?.protocol !== 'https:')
    throw new ActorError(
      'invalid_options',
      `Expected a URL like http://HOST:PORT, but got ${show(String(url))}`,
    );
  return new URL(`${base.origin}${base.pathname.replace(/\/?$/, '/')}`);
}

/** In slices, as each one that leaves is progress and a sign of life. */
function upload(request: ClientRequest, body: Buffer, onSent: (bytes: number) => void, from = 0): void {
  const to = from + SLICE_BYTES;
  if (to >= body.length) {
    request.end(body.subarray(from), () => onSent(body.length));
    return;
  }
  request.write(body.subarray(from, to), (error) => {
    if (error) return;
    onSent(to);
    upload(request, body, onSent, to);
  });
}

/** HTTP requests to one server. Each ends, with an ActorError if not well. Redirects are not followed. */
export class Transport {
  readonly #base: URL;
  readonly #protocol: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #headers: OutgoingHttpHeaders;
  readonly #silenceMs: number;

  constructor(url: string | URL, options: unknown) {
    const { token, silenceMs = DEFAULT_SILENCE_MS } = checkConnectOptions(options);
    this.#base = baseOf(url);
    this.#protocol = this.#base.protocol === 'https:' ? https : http;
    this.#agent = new this.#protocol.Agent({ keepAlive: true, timeout: IDLE_MS });
    this.#headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
    this.#silenceMs = silenceMs;
  }

  /** Resolves when the answer has ended. */
  send({
    method,
    path,
    headers,
    body = Buffer.alloc(0),
    signal,
    onSent,
    onResponse,
    onData,
  }: TransportRequest): Promise<void> {
    return new Promise((resolve, reject) => {
      const request = this.#protocol.request(new URL(path, this.#base), {
        method,
        signal,
        agent: this.#agent,
        headers: { ...this.#headers, ...headers, 'content-length': body.length },
      });
      let silent = 0;
      const watch = setInterval(() => {
        if (++silent > TICKS) fail(`it gave no sign of life for ${this.#silenceMs} ms`);
      }, this.#silenceMs / TICKS);
      const fail = (cause: unknown) => {
        clearInterval(watch);
        request.destroy();
        reject(cause instanceof ActorError ? cause : this.#unreachable(cause));
      };
      const guarded = (step: () => void) => {
        silent = 0;
        try {
          step();
        } catch (error) {
          fail(error);
        }
      };
      request.on('error', fail).on('response', (answer) => {
        answer.on('error', fail);
        const status = answer.statusCode as number;
        if (status >= 300) return this.#readFailure(answer, fail);
        guarded(() => onResponse?.(answer));
        answer.on('data', (part: Buffer) => guarded(() => onData?.(part)));
        answer.on('end', () => {
          clearInterval(watch);
          resolve();
        });
      });
      upload(request, body, (bytes) => guarded(() => onSent?.(bytes, body.length)));
    });
  }

  /** The answer's JSON, or `undefined` if it has no body. */
  async json(request: Omit<TransportRequest, 'onData'>): Promise<unknown> {
    const parts: Buffer[] = [];
    await this.send({ ...request, onData: (part) => parts.push(part) });
    try {
      return parts.length === 0 ? undefined : JSON.parse(Buffer.concat(parts).toString());
    } catch {
      throw this.unexpectedResponse();
    }
  }

  unexpectedResponse(how = ''): ActorError {
    return new ActorError('unavailable', `What answers at ${this.#base} is no wasm-actors server${how}`);
  }

  /** Fails the requests that are under way. */
  close(): void {
    this.#agent.destroy();
  }

  #readFailure(answer: IncomingMessage, fail: (error: ActorError) => void): void {
    let text = '';
    const finish = () => {
      try {
        const { code, message, exitCode } = JSON.parse(text).error;
        if (typeof code === 'string' && typeof message === 'string')
          return fail(new ActorError(code as ActorError['code'], message, { exitCode }));
      } catch {
        // A proxy's page, perhaps.
      }
      fail(this.unexpectedResponse(`, or a proxy cannot reach it: the status is ${answer.statusCode}`));
    };
    answer.setEncoding('utf8').on('end', finish);
    answer.on('data', (part: string) => {
      text += part;
      if (text.length > MAX_FAILURE_BYTES) finish();
    });
  }

  #unreachable(cause: unknown): ActorError {
    // For a name with several addresses, Node's error has a code but no message.
    const { code } = Object(cause);
    const why =
      code === 'ECONNREFUSED'
        ? 'nothing listens there. Start one with `wasm-actors serve`, and wait until it prints "Listening"'
        : messageOf(cause) || code;
    return new Unreachable('unavailable', `No answer from the server at ${this.#base}: ${why}`, { cause });
  }
}
