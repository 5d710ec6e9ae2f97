import { type HttpHeaders, HttpLimits } from '../../../../../protocol/host-io/http.js';
import { err, methodsOf, ok, type Variant, type WasiContext, type WasiFunction } from '../context.js';
import { headerBytes } from '../resources.js';

/** The syntax of a header's name, and of a method. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
/** The most that one `fields` holds. It leaves room for what each header counts for besides its text. */
const MAX_FIELDS_BYTES = 2 * HttpLimits.headBytes;

/* A value is any bytes, and is kept as a string with one character for each. */
const toText = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
const toBytes = (text: string): Uint8Array => Buffer.from(text, 'latin1');

const isValid = ([name, value]: HttpHeaders[number]): boolean =>
  typeof name === 'string' && TOKEN.test(name) && VALUE.test(value);

export function valuesOf(headers: HttpHeaders, name: string): string[] {
  const wanted = name.toLowerCase();
  return headers.filter(([each]) => each.toLowerCase() === wanted).map(([, value]) => value);
}

function without(headers: HttpHeaders, name: string): HttpHeaders {
  const unwanted = name.toLowerCase();
  return headers.filter(([each]) => each.toLowerCase() !== unwanted);
}

/** The entries of a `fields`. They are replaced and never changed in place, so resources may share them. */
function entriesOf({ guest, resources }: WasiContext, id: number): HttpHeaders {
  const { entries } = resources.get(id, 'fields');
  guest.chargeBytes(headerBytes(entries));
  return entries;
}

/** Gives a `fields` the entries `kept` and `added`. Only the latter are checked. */
function update(context: WasiContext, id: number, kept: HttpHeaders, added: HttpHeaders): Variant {
  const fields = context.resources.get(id, 'fields');
  if (!fields.mutable) return err({ tag: 'immutable' });
  context.checkLimit(headerBytes(kept) + headerBytes(added), MAX_FIELDS_BYTES, 'bytes of HTTP headers');
  if (!added.every(isValid)) return err({ tag: 'invalid-syntax' });
  fields.entries = [...kept, ...added];
  context.resources.resized(id);
  return ok();
}

/** Replaces all values of one header. */
function replace(context: WasiContext, id: number, name: string, values: Uint8Array[]): Variant {
  if (!TOKEN.test(name)) return err({ tag: 'invalid-syntax' });
  const added: HttpHeaders = values.map((value) => [name, toText(value)]);
  return update(context, id, without(entriesOf(context, id), name), added);
}

export const addFields = ({ resources }: WasiContext, entries: HttpHeaders, mutable: boolean): number =>
  resources.add({ kind: 'fields', entries, mutable });

export const fieldsFunctions: Record<string, WasiFunction> = {
  '[constructor]fields': (context) => addFields(context, [], true),
  '[static]fields.from-list'(context, list: [string, Uint8Array][]) {
    const id = addFields(context, [], true);
    const result = update(
      context,
      id,
      [],
      list.map(([name, value]) => [name, toText(value)]),
    );
    if (result.tag === 'ok') return ok(id);
    context.resources.drop(id);
    return result;
  },
  ...methodsOf('fields', {
    get: (context, self: number, name: string) => valuesOf(entriesOf(context, self), name).map(toBytes),
    has: (context, self: number, name: string) => valuesOf(entriesOf(context, self), name).length > 0,
    set: replace,
    delete: (context, self: number, name: string) => replace(context, self, name, []),
    append: (context, self: number, name: string, value: Uint8Array) =>
      update(context, self, entriesOf(context, self), [[name, toText(value)]]),
    entries: (context, self: number) =>
      entriesOf(context, self).map(([name, value]) => [name, toBytes(value)]),
    clone: (context, self: number) => addFields(context, entriesOf(context, self), true),
  }),
};
