import { lazy, zod } from '../../../../io/libraries.js';
import { ActorError } from '../../../../protocol/errors.js';

/** How to reach NATS, beyond what its URL says. */
export interface NatsOptions {
  /** Systems in different namespaces share nothing. 1 to 48 of a-z, 0-9 and "-". Default: `default`. */
  namespace?: string | undefined;
  /** How many servers keep each write, for a namespace that is new. Default: 1. */
  replicas?: number | undefined;
  user?: string | undefined;
  password?: string | undefined;
  token?: string | undefined;
  /** The path of a .creds file, with a user's JWT and seed. */
  credsFile?: string | undefined;
  /** Paths of PEM files. Giving this requires TLS, as tls:// does. */
  tls?:
    | { caFile?: string | undefined; certFile?: string | undefined; keyFile?: string | undefined }
    | undefined;
}

export const natsSchema = lazy(() => {
  const z = zod();
  const text = z.string().min(1);
  return z
    .strictObject({
      // The server stores a stream in a folder of that name, and its file system may ignore case.
      namespace: z.string().regex(/^[a-z0-9-]{1,48}$/, 'expected 1 to 48 of a-z, 0-9 and "-"'),
      replicas: z.int().min(1).max(5),
      user: text,
      password: text,
      token: text,
      credsFile: text,
      tls: z
        .strictObject({ caFile: text, certFile: text, keyFile: text })
        .partial()
        .refine((tls) => !tls.certFile === !tls.keyFile, 'expected certFile and keyFile together'),
    })
    .partial();
});

export const isNatsUrl = (store: string): boolean => /^(nats|tls):\/\//i.test(store);

export type Login = Pick<NatsOptions, 'user' | 'password' | 'token' | 'credsFile'>;

export interface Address {
  /** The servers as host:port. They hold no credentials, so they are safe to show. */
  readonly servers: string[];
  readonly tls: boolean;
  readonly login: Login;
}

/**
 * Makes the error for a bad URL. It never quotes the URL, because any part of a malformed one may be a
 * password.
 */
const invalidUrl = (why: string) => new ActorError('invalid_options', `Invalid NATS URL: ${why}`);

function parseServer(text: string): { url: URL; login: Login | undefined } {
  try {
    const url = new URL(text.includes('://') ? text : `nats://${text}`);
    const [user, password] = [url.username, url.password].map(decodeURIComponent);
    const bare = url.pathname.length <= 1 && !url.search && !url.hash;
    if (isNatsUrl(url.href) && url.hostname && bare)
      return { url, login: password ? { user, password } : user ? { token: user } : undefined };
  } catch {
    // Node's own error is dropped, because it quotes the input.
  }
  throw invalidUrl(
    'expected nats://HOST:PORT or tls://HOST:PORT, or several with commas between. ' +
      'In a user, password or token, percent-encode any of , / ? # @ : %',
  );
}

export function parseNatsUrl(text: string): Address {
  if (!isNatsUrl(text)) throw invalidUrl('it must begin with nats:// or tls://');
  const parts = text.split(',').map((part) => part.trim());
  // A comma in a password would make a host of its first half.
  if (parts.some((part) => part.includes('@') && !isNatsUrl(part)))
    throw invalidUrl('credentials must follow nats:// or tls://, with any comma in them written as %2C');
  const parsed = parts.map(parseServer);
  const logins = parsed.flatMap(({ login }) => login ?? []);
  if (new Set(logins.map((login) => JSON.stringify(login))).size > 1)
    throw invalidUrl('its servers have different credentials');
  return {
    servers: parsed.map(({ url }) => `${url.hostname}:${url.port || 4222}`),
    tls: parsed.some(({ url }) => url.protocol === 'tls:'),
    login: logins[0] ?? {},
  };
}
