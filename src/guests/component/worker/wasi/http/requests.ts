import { HttpLimits } from '../../../../../protocol/host-io/http.js';
import { err, methodsOf, ok, type Variant, type WasiContext, type WasiFunction } from '../context.js';
import { addFields, TOKEN, valuesOf } from './fields.js';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE', 'PATCH'];

/** The syntax of each part of a request. No part of the URL can run over into the next. */
const SYNTAX = {
  method: TOKEN,
  scheme: /^[a-z][a-z\d+.-]*$/i,
  authority: /^[^\0-\x20\x7f/\\?#]+$/,
  path: /^([/?][^\0-\x20\x7f]*)?$/,
};

const requestOf = ({ resources }: WasiContext, id: number) => resources.get(id, 'request');

function setPart(
  context: WasiContext,
  id: number,
  part: keyof typeof SYNTAX,
  text: string | undefined,
): Variant {
  const isValid =
    text === undefined
      ? part !== 'method'
      : typeof text === 'string' && text.length <= HttpLimits.headBytes && SYNTAX[part].test(text);
  if (!isValid) return err();
  context.resources.set(id, { ...requestOf(context, id), [part]: text ?? null });
  return ok();
}

function startBody(context: WasiContext, id: number): Variant {
  const request = requestOf(context, id);
  if (request.body !== 'none') return err();
  request.body = 'writing';
  const [declared = ''] = valuesOf(request.headers, 'content-length');
  return ok(
    context.resources.add({
      kind: 'outgoing-body',
      request: id,
      bytes: new Uint8Array(),
      length: 0,
      expected: /^\d{1,15}$/.test(declared) ? Number(declared) : null,
      hasStream: false,
      overflowed: false,
    }),
  );
}

export const requestFunctions: Record<string, WasiFunction> = {
  '[constructor]outgoing-request': ({ resources }, headers: number) =>
    resources.add({
      kind: 'request',
      method: 'GET',
      scheme: null,
      authority: null,
      path: null,
      headers: resources.take(headers, 'fields').entries,
      body: 'none',
    }),
  ...methodsOf('outgoing-request', {
    body: startBody,
    headers: (context, self: number) => addFields(context, requestOf(context, self).headers, false),
    method(context, self: number) {
      const { method } = requestOf(context, self);
      return METHODS.includes(method) ? { tag: method.toLowerCase() } : { tag: 'other', val: method };
    },
    'set-method': (context, self: number, { tag, val }: Variant<string>) =>
      setPart(context, self, 'method', val ?? tag.toUpperCase()),
    scheme(context, self: number) {
      const { scheme } = requestOf(context, self);
      if (scheme === null) return undefined;
      return /^https?$/.test(scheme) ? { tag: scheme.toUpperCase() } : { tag: 'other', val: scheme };
    },
    'set-scheme': (context, self: number, scheme: Variant<string> | undefined) =>
      setPart(context, self, 'scheme', scheme?.val ?? scheme?.tag.toLowerCase()),
    authority: (context, self: number) => requestOf(context, self).authority ?? undefined,
    'set-authority': (context, self: number, text: string | undefined) =>
      setPart(context, self, 'authority', text),
    'path-with-query': (context, self: number) => requestOf(context, self).path ?? undefined,
    'set-path-with-query': (context, self: number, text: string | undefined) =>
      setPart(context, self, 'path', text),
  }),

  '[constructor]request-options': ({ resources }) =>
    resources.add({ kind: 'request-options', timeouts: [null, null, null] }),
  // The timeouts are kept for the guest to read back. The parent applies its own limit to the whole request.
  ...Object.fromEntries(
    ['connect-timeout', 'first-byte-timeout', 'between-bytes-timeout'].flatMap((name, index) =>
      Object.entries(
        methodsOf('request-options', {
          [name]: ({ resources }, self: number) =>
            resources.get(self, 'request-options').timeouts[index] ?? undefined,
          [`set-${name}`]({ resources }, self: number, duration: bigint | undefined) {
            resources.get(self, 'request-options').timeouts[index] =
              duration === undefined ? null : BigInt(duration);
            return ok();
          },
        }),
      ),
    ),
  ),
};
