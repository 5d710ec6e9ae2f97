import { HttpLimits } from '../../../../../protocol/host-io/http.js';
import { err, methodsOf, ok, type WasiContext, type WasiFunction } from '../context.js';
import { abandonRequest, endRequestBody } from './exchange.js';

/** Adds bytes to the body of a request. If it cannot take them, the request fails and this says why. */
export function appendToBody(context: WasiContext, id: number, bytes: Uint8Array): string | undefined {
  const body = context.resources.find(id);
  if (body?.kind !== 'outgoing-body') return 'The body of the HTTP request has ended';
  const length = body.length + bytes.length;
  const most = Math.min(body.expected ?? Infinity, HttpLimits.bodyBytes);
  if (length > most) {
    body.overflowed = true;
    abandonRequest(context, body.request);
    return `The body of the HTTP request is larger than ${most} bytes`;
  }
  if (length > body.bytes.length) {
    const grown = new Uint8Array(Math.min(Math.max(length, 2 * body.bytes.length), most));
    grown.set(body.bytes);
    body.bytes = grown;
    context.resources.resized(id);
  }
  body.bytes.set(bytes, body.length);
  body.length = length;
  return undefined;
}

function finish(context: WasiContext, id: number, trailers: number | undefined) {
  const { request, bytes, length, expected, overflowed } = context.resources.take(id, 'outgoing-body');
  const hasTrailers = trailers !== undefined && context.resources.take(trailers, 'fields').entries.length > 0;
  const hasWrongSize = overflowed || (expected !== null && expected !== length);
  endRequestBody(context, request, hasTrailers || hasWrongSize ? 'abandoned' : bytes.subarray(0, length));
  if (hasWrongSize) return err({ tag: 'HTTP-request-body-size', val: BigInt(length) });
  return hasTrailers ? err({ tag: 'internal-error', val: 'A request cannot have trailers' }) : ok();
}

export const bodyFunctions: Record<string, WasiFunction> = {
  '[method]outgoing-body.write'({ resources }, self: number) {
    const body = resources.get(self, 'outgoing-body');
    if (body.hasStream) return err();
    body.hasStream = true;
    return ok(resources.add({ kind: 'body-output', body: self }));
  },
  '[static]outgoing-body.finish': finish,
  '[resource-drop]outgoing-body': (context, self: number) =>
    abandonRequest(context, context.resources.take(self, 'outgoing-body').request),

  '[method]incoming-body.stream'({ resources }, self: number) {
    const { bytes } = resources.get(self, 'incoming-body');
    if (!bytes) return err();
    resources.set(self, { kind: 'incoming-body', bytes: null });
    return ok(resources.add({ kind: 'body-input', bytes, position: 0 }));
  },
  '[static]incoming-body.finish'({ resources }, self: number) {
    resources.take(self, 'incoming-body');
    return resources.add({ kind: 'trailers', taken: false });
  },
  ...methodsOf('future-trailers', {
    subscribe: ({ resources }) => resources.add({ kind: 'ready-pollable' }),
    // The parent does not pass on a response's trailers.
    get({ resources }, self: number) {
      const { taken } = resources.get(self, 'trailers');
      resources.set(self, { kind: 'trailers', taken: true });
      return taken ? err() : ok(ok(undefined));
    },
  }),
};
