import { authorization } from './token.js';

export interface ActorSummary {
  readonly name: string;
  readonly module: string;
  readonly status: string;
  readonly mailbox: number;
  readonly memoryBytes?: number;
  readonly app?: boolean;
  readonly node?: string;
}

export interface Export {
  readonly name: string;
  readonly signature?: { readonly params: readonly string[]; readonly results: readonly string[] };
}

/** How a value is written in a field. `src/io/functions.ts` explains each form. */
export type ValueForm = 'json' | 'text' | 'bytes' | 'number';

export interface Parameter {
  readonly name: string;
  readonly type: string;
  readonly form: ValueForm;
  readonly rest?: boolean;
  readonly optional?: boolean;
  /** Present if the guest declares the type. */
  readonly schema?: object;
}

export interface TypedFunction {
  readonly name: string;
  readonly params: readonly Parameter[];
  readonly returns: { readonly form: ValueForm };
}

export interface Details extends ActorSummary {
  /** Present if the guest takes values, and not only numbers. */
  readonly functions?: readonly TypedFunction[];
  readonly createdAt: number;
  readonly exports: readonly Export[];
}

/** An error response from the server, as opposed to a network failure. */
export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Returns an actor's API path. Paths are relative, so that the console also works under a proxy's prefix. */
export const actorPath = (name: string): string => `actors/${encodeURIComponent(name)}`;

// The selected actor is in the address, so that links, reloading and the back button work.
export const linkTo = (name: string): string => `#${new URLSearchParams({ actor: name })}`;

export const selected = (): string | undefined =>
  new URLSearchParams(location.hash.slice(1)).get('actor') || undefined;

export function select(name: string | undefined): void {
  location.hash = name === undefined ? '' : linkTo(name);
}

export async function send(path: string, init: RequestInit = {}): Promise<Response> {
  const headers = { ...init.headers, ...authorization() };
  const response = await fetch(path, { ...init, headers, cache: 'no-store' }).catch((cause) => {
    throw new Error('The server did not answer', { cause });
  });
  if (response.ok) return response;
  const body: { error?: { code: string; message: string } } = await response.json().catch(() => ({}));
  const reason = body.error
    ? `${body.error.code}: ${body.error.message}`
    : `The server answered ${response.status}`;
  throw new ApiError(response.status, reason);
}

const READ_TIMEOUT_MS = 10_000;

export const read = async <Body>(path: string): Promise<Body> =>
  (await send(path, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) })).json();

/**
 * Creates a poller that shows only the result of its latest load. `now` always starts a load. `tick` starts
 * one only if none is in progress and the page is visible.
 */
export function refresher<Body>(
  load: () => Promise<Body>,
  show: (body: Body) => void,
  fail: (error: unknown) => void,
): { now(): void; tick(): void } {
  let latest: Promise<Body> | undefined;
  function now(): void {
    const mine = load();
    latest = mine;
    const ifLatest =
      <Value>(use: (value: Value) => void) =>
      (value: Value) => {
        if (latest !== mine) return;
        latest = undefined;
        use(value);
      };
    mine.then(ifLatest(show), ifLatest(fail));
  }
  // Skipping ticks keeps requests from piling up on a slow server.
  return { now, tick: () => void (latest || document.hidden || now()) };
}
