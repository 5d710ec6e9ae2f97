import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { ActorError, show } from '../../protocol/errors.js';
import type { ServiceSettings } from '../options.js';

const LOOPBACK = /^((::ffff:)?127(\.\d{1,3}){3}|::1)$/;
const HOST = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::\d{1,5})?$/;
const ORIGIN = /^https?:\/\/(.+)$/;
const BEARER = /^bearer +(\S+)$/i;

export const isLoopback = (address: string): boolean => LOOPBACK.test(address);

/**
 * Returns the host name in a `Host` header, without port or brackets. It is empty if the header is malformed.
 */
function nameOf(host: string): string {
  const [, name, address] = HOST.exec(host.toLowerCase()) ?? [];
  return name ?? address ?? '';
}

// Tokens are compared as digests of equal length, so the comparison's timing does not reveal even the token's
// length.
const digest = (text: string) => createHash('sha256').update(text).digest();

/** Checks the `Host`, the origin and the token of each request. */
export class Guards {
  readonly #token: Buffer | undefined;
  readonly #allowed: Set<string>;
  readonly #own: Set<string>;
  readonly #exposed: boolean;
  #lastHost: string | undefined;

  /** `address` is what `bind` resolves to. */
  constructor({ token, bind, allowHosts = [] }: ServiceSettings, address: string) {
    this.#exposed = !isLoopback(address);
    if (this.#exposed && token === undefined) {
      throw new ActorError(
        'invalid_options',
        `Other machines can reach ${show(bind)}, so it needs a token: give --token, or set WASM_ACTORS_TOKEN`,
      );
    }
    this.#token = token === undefined ? undefined : digest(token);
    this.#allowed = new Set(allowHosts.map(nameOf));
    const names = ['localhost', bind, ...(this.#exposed ? [hostname()] : [])];
    this.#own = new Set([...names.map((name) => name.toLowerCase()), ...this.#allowed]);
  }

  /**
   * Returns the error to reject a request with, or `undefined` if it is allowed. `isOpen` says whether its
   * route is public.
   */
  check(headers: IncomingHttpHeaders, isOpen: () => boolean): ActorError | undefined {
    const { host = '', origin, authorization = '' } = headers;
    if (!this.#isOwn(host))
      return new ActorError('forbidden', `This server does not go by ${show(host)}. See --allow-host`);
    // A browser sends no Origin for an image or a link, but Sec-Fetch-Site still says where the request came
    // from.
    const crossOrigin =
      origin === undefined
        ? headers['sec-fetch-site']?.endsWith('-site') && !isOpen()
        : !this.#isOwnOrigin(origin, host);
    if (crossOrigin) return new ActorError('forbidden', 'Pages of other origins may not use this server');
    if (!this.#token || isOpen()) return undefined;
    const given = BEARER.exec(authorization)?.[1];
    if (given === undefined)
      return new ActorError('unauthorized', 'This server needs its token, as "Authorization: Bearer TOKEN"');
    return timingSafeEqual(digest(given), this.#token)
      ? undefined
      : new ActorError('unauthorized', 'The token is wrong');
  }

  /**
   * True if `host` names this server. Names must be known, because anyone can point a DNS name here, which is
   * not so for an IP address. The port is ignored, as it may be that of a tunnel.
   */
  #isOwn(host: string): boolean {
    if (host === this.#lastHost) return true;
    const name = nameOf(host);
    const own = this.#own.has(name) || (this.#exposed ? isIP(name) !== 0 : isLoopback(name));
    if (own) this.#lastHost = host;
    return own;
  }

  /**
   * True if `origin` is this server. A name in `allowHosts` is accepted even if it differs from `host`, which
   * a proxy may have replaced.
   */
  #isOwnOrigin(origin: string, host: string): boolean {
    const from = ORIGIN.exec(origin)?.[1] ?? '';
    return from.toLowerCase() === host.toLowerCase() || this.#allowed.has(from.toLowerCase());
  }
}
