export type HeadersInit = Iterable<Iterable<string>> | Record<string, string>;

/** The characters of a header's name or of a method. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function checkedName(name: string): string {
  if (!TOKEN.test(`${name}`)) throw new TypeError(`${JSON.stringify(name)} is an invalid header name`);
  return `${name}`.toLowerCase();
}

function checkedValue(value: string): string {
  const trimmed = `${value}`.replace(/^[\t\n\r ]+|[\t\n\r ]+$/g, '');
  if (/[\0\n\r\u0100-\uffff]/.test(trimmed))
    throw new TypeError(`${JSON.stringify(value)} is an invalid header value`);
  return trimmed;
}

export class Headers {
  readonly #values = new Map<string, string[]>();

  constructor(init: HeadersInit = []) {
    if (typeof init !== 'object' || init === null)
      throw new TypeError('Headers must be an object or a list of pairs');
    for (const pair of Symbol.iterator in init ? init : Object.entries(init)) {
      const items = typeof pair === 'string' ? [] : [...pair];
      if (items.length !== 2) throw new TypeError('Each header must be a pair of a name and a value');
      this.append(...(items as [string, string]));
    }
  }

  append(name: string, value: string): void {
    const key = checkedName(name);
    this.#values.set(key, [...(this.#values.get(key) ?? []), checkedValue(value)]);
  }

  set(name: string, value: string): void {
    this.#values.set(checkedName(name), [checkedValue(value)]);
  }

  get(name: string): string | null {
    const key = checkedName(name);
    return this.#values.get(key)?.join(key === 'cookie' ? '; ' : ', ') ?? null;
  }

  getSetCookie(): string[] {
    return [...(this.#values.get('set-cookie') ?? [])];
  }

  has(name: string): boolean {
    return this.#values.has(checkedName(name));
  }

  delete(name: string): void {
    this.#values.delete(checkedName(name));
  }

  forEach(callback: (value: string, name: string, headers: Headers) => void, thisArg?: unknown): void {
    for (const [name, value] of this) callback.call(thisArg, value, name, this);
  }

  *entries(): IterableIterator<[string, string]> {
    for (const name of [...this.#values.keys()].sort()) {
      const values = name === 'set-cookie' ? this.getSetCookie() : [this.get(name)];
      for (const value of values) if (value !== null) yield [name, value];
    }
  }

  *keys(): IterableIterator<string> {
    for (const [name] of this) yield name;
  }

  *values(): IterableIterator<string> {
    for (const [, value] of this) yield value;
  }

  [Symbol.iterator](): IterableIterator<[string, string]> {
    return this.entries();
  }

  get [Symbol.toStringTag](): string {
    return 'Headers';
  }
}
