import { err, methodsOf, ok, type Variant, type WasiContext, type WasiFunction } from '../context.js';
import type { RequestData } from '../resources.js';
import { addFields } from './fields.js';

/*
 * Sends requests and hands out their responses. The parent takes a request whole, so it is sent as soon as the guest
 * has both passed it to `handle` and finished its body. The guest then waits until the response is complete.
 */

const UNFINISHED = 'The HTTP request was not sent, because the guest did not finish its body';

/** The cases of `error-code` for the failures that the parent describes. Any other is an `internal-error`. */
const ERROR_CODES: readonly (readonly [RegExp, Variant])[] = [
  [/ is not in allowHttp /, { tag: 'HTTP-request-denied' }],
  [/: the method /, { tag: 'HTTP-request-method-invalid' }],
  [/: the address must /, { tag: 'HTTP-request-URI-invalid' }],
  [/: its URL and headers are larger /, { tag: 'HTTP-request-header-section-size' }],
  [/: the response is larger /, { tag: 'HTTP-response-body-size' }],
  [/: it took longer /, { tag: 'HTTP-response-timeout' }],
  [/\bECONNREFUSED\b/, { tag: 'connection-refused' }],
  [/\bECONNRESET\b|socket hang up/, { tag: 'connection-terminated' }],
  [/\bENOTFOUND\b|\bEAI_AGAIN\b/, { tag: 'DNS-error', val: { rcode: undefined, infoCode: undefined } }],
];

const toErrorCode = (failure: string): Variant =>
  ERROR_CODES.find(([pattern]) => pattern.test(failure))?.[1] ?? { tag: 'internal-error', val: failure };

/** Sends the request of the future `id` if its body is complete, and keeps the outcome in the future. */
function sendIfComplete({ guest, resources }: WasiContext, id: number, request: RequestData): void {
  const { method, scheme, authority, path, headers, body } = request;
  if (body === 'writing') resources.set(id, { ...request, kind: 'unsent-future' });
  else if (body === 'abandoned') resources.set(id, { kind: 'failed-future', failure: UNFINISHED });
  else {
    const url = `${scheme ?? 'https'}://${authority}${path ?? '/'}`;
    const sent = body === 'none' ? new Uint8Array() : body;
    const [failure, status, , , received, bytes] = guest.host.io('http', method, url, headers, sent, 0);
    if (failure) resources.set(id, { kind: 'failed-future', failure });
    else
      resources.set(id, { kind: 'answered-future', status, headers: received, body: new Uint8Array(bytes) });
  }
}

/** Gives the request `id` its body, or notes that it gets none. The guest may have dropped the request meanwhile. */
export function endRequestBody(context: WasiContext, id: number, body: Uint8Array | 'abandoned'): void {
  const request = context.resources.find(id);
  if (request?.kind === 'unsent-future') sendIfComplete(context, id, { ...request, body });
  else if (request?.kind === 'request') context.resources.set(id, { ...request, body });
}

export const abandonRequest = (context: WasiContext, id: number): void =>
  endRequestBody(context, id, 'abandoned');

/** `handle` of `wasi:http/outgoing-handler`. */
export function handle(context: WasiContext, id: number, options: number | undefined): Variant {
  const request = context.resources.take(id, 'request');
  if (options !== undefined) context.resources.take(options, 'request-options');
  if (request.authority === null) return err({ tag: 'HTTP-request-URI-invalid' });
  sendIfComplete(context, id, request);
  return ok(id);
}

function takeResponse({ resources }: WasiContext, id: number): Variant | undefined {
  const future = resources.get(id, 'unsent-future', 'answered-future', 'failed-future', 'taken-future');
  if (future.kind === 'unsent-future') return undefined;
  if (future.kind === 'taken-future') return err();
  resources.set(id, { kind: 'taken-future' });
  if (future.kind === 'failed-future') return ok(err(toErrorCode(future.failure)));
  return ok(ok(resources.add({ ...future, kind: 'response' })));
}

export const responseFunctions: Record<string, WasiFunction> = {
  ...methodsOf('future-incoming-response', {
    subscribe: ({ resources }, future: number) =>
      resources.add({ kind: 'response-pollable', future: future | 0 }),
    get: takeResponse,
  }),
  ...methodsOf('incoming-response', {
    status: ({ resources }, self: number) => resources.get(self, 'response').status,
    headers: (context, self: number) =>
      addFields(context, context.resources.get(self, 'response').headers, false),
    consume({ resources }, self: number) {
      const response = resources.get(self, 'response');
      if (!response.body) return err();
      resources.set(self, { ...response, body: null });
      return ok(resources.add({ kind: 'incoming-body', bytes: response.body }));
    },
  }),
};
