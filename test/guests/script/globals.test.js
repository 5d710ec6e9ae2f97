import { format } from 'node:util';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { start } from 'wasm-actors';
import { loopbackServer } from '../../http-server.js';
import { restartable } from '../../system/support.js';

/** Starts a script whose function `f` has the given code. `output` collects what it prints. */
async function scriptOf(func, options) {
  const output = { stdout: '', stderr: '' };
  const sink = (stream) => (bytes) => {
    output[stream] += bytes;
  };
  const actor = await start(
    { script: `export const f = ${func};` },
    { stdout: sink('stdout'), stderr: sink('stderr'), ...options },
  );
  onTestFinished(() => actor.stop());
  return { actor, output, f: (...args) => actor.exports.f(...args) };
}

/** Runs a function on each list of arguments, in a script and in Node, and expects the same results or errors. */
async function expectAsInNode(func, cases = [[]], options = undefined) {
  const outcomes = `async (cases) => {
    const outcomes = [];
    for (const args of cases) outcomes.push(await (async () => (${func})(...args))().catch((error) => ({ threw: error.name })));
    return outcomes;
  }`;
  const expected = await new Function(`return ${outcomes}`)()(cases);
  expect(expected.filter((outcome) => outcome?.threw === undefined)).not.toEqual([]);
  const actual = await (await scriptOf(outcomes, options)).f(cases);
  expect(actual.map((outcome, i) => [cases[i], outcome])).toEqual(
    expected.map((outcome, i) => [cases[i], outcome]),
  );
}

/** The same for expressions. */
const expectExpressionsAsInNode = (expressions, options) =>
  expectAsInNode(
    `(code) => ({ ${expressions.map((code) => `${JSON.stringify(code)}: async () => ${code}`)} })[code]()`,
    expressions.map((code) => [code]),
    options,
  );

const sample = (...arbitraries) => fc.sample(fc.tuple(...arbitraries), { seed: 1, numRuns: 300 });
const textOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((list) => list.join(''));

describe('text encoding', () => {
  test('TextEncoder agrees with Node', () =>
    expectAsInNode(
      (units, room) => {
        const text = String.fromCharCode(...units);
        const target = new Uint8Array(room);
        const { read, written } = new TextEncoder().encodeInto(text, target);
        return [[...new TextEncoder().encode(text)], read, written, [...target]];
      },
      sample(fc.array(fc.constantFrom(0, 37, 97, 0xe9, 0x20ac, 0xd83d, 0xde00, 0xfeff)), fc.nat(12)),
    ));

  test('TextDecoder agrees with Node, whole or streamed, on valid and invalid bytes', () => {
    const pieces = [
      [0],
      [37],
      [97],
      [0x80],
      [0xc0],
      [0xc3],
      [0xa9],
      [0xe0],
      [0xed],
      [0xa0],
      [0xf0],
      [0xf4],
      [0x90],
      [0xff],
      [0xd8],
      [0xdc],
    ];
    const bytes = fc.array(
      fc.constantFrom(...pieces, [0xf0, 0x9f, 0x98, 0x80], [0xef, 0xbb, 0xbf], [0xff, 0xfe]),
      { maxLength: 6 },
    );
    return expectAsInNode(
      (label, pieces, cut, fatal, ignoreBOM) => {
        const bytes = Uint8Array.from(pieces.flat());
        const decoder = new TextDecoder(label, { fatal, ignoreBOM });
        return [
          decoder.decode(bytes.buffer),
          decoder.decode(bytes.subarray(0, cut), { stream: true }) + decoder.decode(bytes.subarray(cut)),
        ];
      },
      sample(
        fc.constantFrom('utf-8', 'UTF8', 'utf-16le', 'utf-16be', 'nonsense'),
        bytes,
        fc.nat(6),
        fc.boolean(),
        fc.boolean(),
      ),
    );
  });

  // Some versions of Node decode this as ISO-8859-1, so the expected value is the standard's.
  test('latin1 is Windows-1252', async () => {
    const { f } = await scriptOf(() =>
      new TextDecoder('latin1').decode(Uint8Array.of(97, 0x80, 0x81, 0x9f, 0xe9)),
    );
    expect(await f()).toBe('a€\x81Ÿé');
  });

  test('atob and btoa agree with Node', () =>
    expectExpressionsAsInNode(["btoa('é\\0a')", "btoa('€')", "atob(' YW Jj ZA')", "atob('a')"]));
});

test('URL and URLSearchParams agree with Node', async () => {
  const start = fc.constantFrom('https://', 'http://u:p@', 'file:///', 'x://', '/', '', '//');
  const host = fc.constantFrom('Example.com', 'bücher.de:443', '[::1]:8', '0x7f.1', 'a b', '');
  await expectAsInNode(
    (start, host, rest, base) => {
      const url = new URL(start + host + rest, base);
      const before = [
        url.href,
        url.origin,
        url.host,
        url.pathname,
        url.search,
        url.hash,
        [...url.searchParams],
      ];
      url.searchParams.append('k é', 'a&b');
      url.port = '81';
      return [before, JSON.stringify(url)];
    },
    sample(
      start,
      host,
      textOf('/', '/a', '/../b', '?', 'x=1', '&', '%41', '+', '#', '/é'),
      fc.constantFrom(undefined, 'https://base.test/d/e'),
    ),
  );
});

test('structuredClone agrees with Node', () =>
  expectExpressionsAsInNode([
    'structuredClone({ a: [1n, undefined, -0], m: new Map([[{}, new Set([new Date(5)])]]), b: Uint8Array.of(1) })',
    '{ const a = { list: [] }; a.list.push(a, a.list); const b = structuredClone(a); return [b !== a, b.list[0] === b, b.list[1] === b.list]; }',
    '{ const a = new ArrayBuffer(8); const [x, y] = structuredClone([new Int16Array(a, 2, 2), new DataView(a, 1)]); return [x.buffer === y.buffer, x.buffer !== a, x.length, y.byteLength]; }',
    '{ const a = new ArrayBuffer(8); return [structuredClone(a, { transfer: [a] }).byteLength, a.byteLength]; }',
    "{ const e = structuredClone(new RangeError('m', { cause: [1] })); return [e instanceof RangeError, e.message, e.cause]; }",
    '{ const b = structuredClone(new (class { x = 1; get y() { return 2; } })()); return [b, b.constructor.name]; }',
    `Object.keys(structuredClone(JSON.parse('{"__proto__":1}')))`,
    'Object.keys(structuredClone(Object.assign([1, , 3], { x: 1 })))',
    'structuredClone([/a/gi, Object(1), Object("s")]).map((each) => typeof each + each)',
    ...['() => {}', 'Symbol()', 'new WeakMap()', 'Promise.resolve()'].map(
      (code) => `structuredClone({ a: ${code} })`,
    ),
  ]));

test('crypto gives new random values, and refuses what Node refuses', async () => {
  const { f } = await scriptOf(() => crypto.randomUUID());
  const [first, second] = [await f(), await f()];
  expect(first).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  expect(second).not.toBe(first);
  await expectExpressionsAsInNode([
    '{ const all = new BigUint64Array(4); crypto.getRandomValues(all.subarray(1, 3)); return [...all].map(Boolean); }',
    ...['new Uint8Array(65536)', 'new Uint8Array(0)', 'new Uint8Array(65537)', 'new Float32Array(1)'].map(
      (code) => `crypto.getRandomValues(${code}).length`,
    ),
  ]);
});

describe('console', () => {
  test('formats values as Node does', async () => {
    const lists = [
      "'a', 1, -0, 2n, null, undefined, Symbol('s'), ['it\\'s', 'a\\nb']",
      "'%s|%d|%i|%f|%j|%O|%c%%|%s', 'a', '4', 2.5, '1.5x', { a: 1 }, [1], 'color: red'",
      "{ a: { b: { c: { d: 1 }, e: [1], f: {} } }, 'x-y': [] }",
      'new Map([[1, { a: 1 }]]), new Set(["a"]), new Map(), Uint8Array.of(1, 2), new Date(0), /a/g, Object(1)',
      'new (class Cart { items = 1; })(), class Shop {}, function add() {}, async () => {}, Object.create(null)',
      '{ get a() { throw 1; }, set b(x) {} }',
      "{ first: 'a'.repeat(40), second: { inner: 'b'.repeat(40), other: 'c'.repeat(40) } }",
      "new URLSearchParams('a=1')",
    ];
    const { f, output } = await scriptOf(
      `() => { ${lists.map((list) => `console.log(${list});`).join('')} }`,
    );
    await f();
    expect(output.stdout).toBe(
      lists.map((list) => `${new Function('format', `return format(${list})`)(format)}\n`).join(''),
    );
  });

  test("has two streams, groups and counts, cuts cycles and long lists, and shows the user's lines", async () => {
    const { f, output } = await scriptOf(`() => {
      const cycle = {}; cycle.self = cycle;
      console.group('g'); console.info(cycle); console.groupEnd(); console.count(); console.count();
      console.debug(new Array(1e5).fill(0));
      console.error(Object.assign(new TypeError('bad'), { code: 7 }));
    }`);
    await f();
    expect(output.stdout).toMatch(
      /^g\n {2}\{ self: \[Circular\] \}\ndefault: 1\ndefault: 2\n\[\n {2}0, 0,[\s0,]*\.\.\. 99900 more items\n\]\n$/,
    );
    expect(output.stderr).toMatch(/^TypeError: bad\n +at f \(script\.ts:5:\d+\) \{\n {2}code: 7\n\}\n$/);
  });
});

test('console survives an object that throws when it is looked at', async () => {
  const { f, output } = await scriptOf(() => console.log([Object.create(Date.prototype), 1]));
  await f();
  expect(output.stdout).toBe('[ [Object: cannot be shown], 1 ]\n');
});

describe('timers', () => {
  test('run in the order that Node gives them', () =>
    expectAsInNode(async () => {
      const log = [];
      setTimeout((word) => Promise.resolve().then(() => log.push('job')) && log.push(word), 0, 'first');
      setTimeout(() => log.push('second'));
      clearTimeout(setTimeout(() => log.push('never')));
      queueMicrotask(() => log.push('microtask'));
      await new Promise((resolve) => {
        const id = setInterval(() => log.push('tick') === 7 && resolve(clearInterval(id)), 2);
      });
      const before = Date.now();
      await new Promise((resolve) => setTimeout(resolve, 30));
      return [log, Date.now() - before >= 25];
    }));

  test('that are left when a call ends never run, and do not delay it', async () => {
    const { f } = await scriptOf(`async (leave) => {
      if (leave) for (const delay of [1, 1e9]) setInterval(() => { globalThis.ran = true; }, delay);
      else await new Promise((resolve) => setTimeout(resolve, 20));
      return globalThis.ran;
    }`);
    expect([await f(true), await f(false)]).toEqual([undefined, undefined]);
  });

  test('fail the call when their callback throws', async () => {
    const { f } = await scriptOf("() => new Promise(() => setTimeout(() => { throw new Error('late'); }))");
    await expect(f()).rejects.toMatchObject({ code: 'guest_error', message: expect.stringMatching(/^late/) });
  });

  test('obey timeouts and aborts', async () => {
    const sleeper = () => scriptOf(() => new Promise((resolve) => setTimeout(resolve, 1e9)));
    await expect((await sleeper()).actor.call('f', [], { timeoutMs: 50 })).rejects.toMatchObject({
      code: 'timeout',
    });
    const { actor } = await sleeper();
    await expect(actor.call('f', [], { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
      code: 'aborted',
    });
  });
});

describe('fetch', () => {
  function respond({ url }, response) {
    if (url === '/moved') response.writeHead(302, { location: '/json' }).end();
    else if (url === '/empty') response.writeHead(204).end();
    else if (url === '/slow') setTimeout(() => response.end('late'), 300);
    else response.writeHead(url === '/json' ? 200 : 404, { 'set-cookie': ['a=1', 'b=2'] }).end('{"é":1}');
  }

  test('sends and receives what Node does', async () => {
    const server = await loopbackServer(respond);
    const request = async (url, init) => {
      const signal = init.abortMs && AbortSignal.timeout(init.abortMs);
      const response = await fetch(url, {
        ...init,
        signal,
        body: init.form ? new URLSearchParams(init.form) : init.body,
      });
      const { status, statusText, ok, redirected, headers } = response;
      return [
        status,
        statusText,
        ok,
        redirected,
        response.url,
        headers.getSetCookie(),
        await response.text(),
      ];
    };
    const cases = [
      ['/json#part', {}],
      ['/missing?q=é', { method: 'post', body: 'é', headers: { 'X-Key': ' k ' } }],
      ['/json', { method: 'PUT', body: Uint8Array.of(0, 97, 98).subarray(1) }],
      ['/json', { method: 'POST', form: { a: 'b c' } }],
      ['/json', { method: 'HEAD' }],
      ['/json', { body: 'on a GET' }],
      ['/empty', {}],
      ['/slow', { abortMs: 150 }],
      ...['follow', 'manual', 'error'].map((redirect) => ['/moved', { redirect }]),
    ];
    await expectAsInNode(
      request,
      cases.map(([path, init]) => [server.url + path, init]),
      { allowHttp: [server.host] },
    );
    const seen = server.requests
      .filter(({ url }) => url !== '/slow')
      .map(({ method, url, headers, body }) => [
        method,
        url,
        headers['content-type'],
        headers['x-key'],
        body,
      ]);
    expect(seen.slice(seen.length / 2)).toEqual(seen.slice(0, seen.length / 2));
  });

  test('rejects without a connection if allowHttp lacks the host, or the signal is aborted', async () => {
    const server = await loopbackServer();
    const code = (url, aborted) => fetch(url, { signal: aborted && AbortSignal.abort() }).catch(String);
    expect(await (await scriptOf(code)).f(server.url)).toMatch(/^TypeError: fetch failed: .*allowHttp/);
    expect(await (await scriptOf(code, { allowHttp: [server.host] })).f(server.url, true)).toMatch(
      /^AbortError/,
    );
    expect(server.connections).toBe(0);
  });

  test('Headers, Request, Response and signals agree with Node', () =>
    expectExpressionsAsInNode([
      "{ const h = new Headers([['B', '1'], ['b', '2'], ['a', ' x ']]); h.set('C', 3); h.delete('A'); return [[...h], h.get('z'), h.has('B')]; }",
      "new Headers({ 'a b': '1' })",
      "new Headers({ a: '1\\n2' })",
      "new Headers([['a']])",
      "{ const r = new Request('http://a.test/x/../y', { method: 'post', body: 'b' }); const c = r.clone(); const d = new Request(r); return [d.url, d.method, [...d.headers], r.bodyUsed, await c.text(), await d.text()]; }",
      "new Request('/relative')",
      '{ const r = Response.json({ a: 1 }, { status: 201 }); return [r.status, [...r.clone().headers], await r.json(), r.bodyUsed]; }',
      "{ const r = new Response('a'); await r.text(); await r.text(); }",
      "new Response('a', { status: 204 })",
      "new Response('a', { status: 99 })",
      "[Response.error().status, Response.redirect('http://a.test', 301).headers.get('location')]",
      "{ const c = new AbortController(); const log = []; const any = AbortSignal.any([c.signal]); c.signal.onabort = (e) => log.push(e.type); any.addEventListener('abort', () => log.push(any.reason)); c.abort('why'); c.abort('again'); return [log.sort(), any.aborted]; }",
      'AbortSignal.abort().throwIfAborted()',
    ]));
});

test('the globals that a script names are loaded before its first call, and no others', async () => {
  const unloaded =
    'Reflect.ownKeys(globalThis).filter((name) => Object.getOwnPropertyDescriptor(globalThis, name).get)';
  const all = await (await scriptOf(`(x) => x ? [x.fetch, { URL: 1 }] : ${unloaded}`)).f();
  expect(all).toEqual(expect.arrayContaining(['fetch', 'URL', 'console']));
  expect(await (await scriptOf(`(x) => x ? [${all}] : ${unloaded}`)).f()).toEqual([]);
});

test('a script may replace a global before or after it has loaded', async () => {
  const { f } = await scriptOf((first, second) => {
    globalThis[first] = 1;
    const text = String(new globalThis[second]({ a: 'b' }));
    globalThis[second] = 2;
    return [globalThis[first], text, globalThis[second]];
  });
  expect(await f('URL', 'URLSearchParams')).toEqual([1, 'a=b', 2]);
});

test('a durable actor replays its requests, random values and timers, and repeats none', async () => {
  const server = await loopbackServer((_, response) => response.end(String(Math.random())));
  const durable = await restartable({ abrupt: true, allowHttp: [server.host] });
  const script = `export default class {
    seen = [];
    async add(url) {
      await new Promise((resolve) => setTimeout(resolve, 5));
      this.seen.push(crypto.randomUUID(), await (await fetch(url)).text(), performance.now());
      return this.seen;
    }
    get() { return this.seen; }
  }`;
  await durable.system.spawn('a', { script });
  const seen = await durable.system.actor('a').exports.add(server.url);
  expect(await (await durable.reopen({ allowHttp: [] })).actor('a').exports.get()).toEqual(seen);
  expect(server.requests).toHaveLength(1);
});
