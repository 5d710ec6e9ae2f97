import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { nkeys } from '@nats-io/nats-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { connectNats } from '../../../dist/system/store/nats/setup/connection.js';
import { parseNatsUrl } from '../../../dist/system/store/nats/setup/options.js';
import { fromToken, toToken } from '../../../dist/system/store/nats/tokens.js';
import { lacksNats } from '../../nats-server.js';
import { scratchFile } from '../../scratch.js';
import { failsWith } from '../../support.js';
import { scratchFolder } from '../support.js';
import { connectForTest, namesIn, natsForTest, natsStore, newActor } from './support.js';

const SECRET = 's3cret';
const lacksOpenssl = spawnSync('openssl', ['version']).status !== 0 && !process.env.CI;

async function refused(code, url, options) {
  const error = await failsWith(code, connectForTest(url, options));
  expect(inspect(error, { depth: 9 })).not.toContain(SECRET);
  return error.message;
}

async function works(url, options) {
  const { store } = await natsStore(url, options);
  await store.create('a', newActor('one'));
  expect(await namesIn(store)).toEqual(['a']);
}

test('any text makes one token, and comes back from it', () => {
  const comesBack = (text) => /^[-\w=]+$/.test(toToken(text)) && fromToken(toToken(text)) === text;
  const texts = fc.oneof(fc.string({ unit: 'binary', minLength: 1 }), fc.stringMatching(/^[=2e.*> ]+$/));
  fc.assert(fc.property(texts, comesBack), { seed: 1, numRuns: 500 });
  expect(toToken('cart-7.é')).toBe('cart-7=2e=c3=a9');
});

test.each([
  ['nats://a', { servers: ['a:4222'], tls: false, login: {} }],
  ['nats://a:1, b:2,tls://[::1]:3/', { servers: ['a:1', 'b:2', '[::1]:3'], tls: true, login: {} }],
  ['nats://me:p%2Cw@a,nats://me:p%2Cw@b,c', { login: { user: 'me', password: 'p,w' } }],
  ['NATS://t%40k@a', { login: { token: 't@k' } }],
])('%s is understood', (url, address) => expect(parseNatsUrl(url)).toMatchObject(address));

test.each([
  'nats://',
  'nats://a,',
  `http://me:${SECRET}@a`,
  `nats://me:${SECRET}@a:99999`,
  `nats://me:${SECRET}/x@a`,
  `nats://me:1#${SECRET}@a`,
  `nats://me:${SECRET}%zz@a`,
  `nats://${SECRET},x@a`,
  `nats://me:${SECRET}@a,nats://you:${SECRET}@b`,
])('%s is refused without being shown', (url) => {
  const parse = () => parseNatsUrl(url);
  expect(parse).toThrow(/^Invalid NATS URL/);
  expect(parse).not.toThrow(SECRET);
});

describe.skipIf(lacksNats)('connecting (needs nats-server)', () => {
  test('bad options are refused by name', async () => {
    const { url } = await natsForTest();
    for (const [options, message] of [
      [{ namespace: 'a.b' }, 'namespace'],
      [{ replicas: 0 }, 'replicas'],
      [{ pass: SECRET }, '"pass"'],
      [{ password: SECRET }, 'user and password together'],
      [{ token: SECRET, user: 'me', password: SECRET }, 'only one of'],
      [{ credsFile: SECRET }, 'credsFile names (ENOENT)'],
      [{ credsFile: scratchFile('bad.creds', SECRET) }, 'holds no user JWT'],
      [{ tls: { certFile: 'cert.pem' } }, 'certFile and keyFile together'],
      [{ tls: { caFile: 'missing.pem' } }, 'tls.caFile'],
    ])
      expect(await refused('invalid_options', url, options)).toContain(message);
  });

  test('a server that is down is passed over, and named if it is the only one', async () => {
    const [up, down] = [await natsForTest(), await natsForTest()];
    await down.stop();
    await works(`${down.url},${up.url}`);
    const message = await refused('unavailable', down.url.replace('//', `//me:${SECRET}@`));
    expect(message).toContain(`Cannot connect to NATS at 127.0.0.1:${down.servers[0].port}`);
  });

  test('a user and password, from the URL or the options', async () => {
    const password = `${SECRET}/@,:`;
    const { url } = await natsForTest({ config: `authorization { user: me, password: "${password}" }` });
    await works(url, { user: 'me', password });
    await works(url.replace('//', `//me:${encodeURIComponent(password)}@`));
    for (const wrong of [url, url.replace('//', `//me:${SECRET}@`)])
      expect(await refused('invalid_options', wrong)).toContain('refuses the credentials');
  });

  test('a token, from the URL or the options', async () => {
    const { url } = await natsForTest({ config: `authorization { token: "${SECRET}" }` });
    await works(url, { token: SECRET });
    await works(url.replace('//', `//${SECRET}@`));
    await refused('invalid_options', url, { token: `${SECRET}!` });
  });

  test('a creds file', async () => {
    const [operator, system, account, user] = ['Operator', 'Account', 'Account', 'User'].map((kind) =>
      nkeys[`create${kind}`](),
    );
    const jwt = (issuer, subject, nats) => {
      const claims = {
        iss: issuer.getPublicKey(),
        sub: subject.getPublicKey(),
        nats: { version: 2, ...nats },
      };
      const parts = [{ typ: 'JWT', alg: 'ed25519-nkey' }, claims].map((part) =>
        Buffer.from(JSON.stringify(part)).toString('base64url'),
      );
      return [...parts, Buffer.from(issuer.sign(Buffer.from(parts.join('.')))).toString('base64url')].join(
        '.',
      );
    };
    const unlimited = { subs: -1, data: -1, payload: -1 };
    const preload = (key, more) =>
      `${key.getPublicKey()}: "${jwt(operator, key, { type: 'account', limits: { ...unlimited, conn: -1, ...more } })}"`;
    const { url } = await natsForTest({
      config: `operator: "${jwt(operator, operator, { type: 'operator' })}"
        system_account: ${system.getPublicKey()}
        resolver: MEMORY
        resolver_preload { ${preload(system)}, ${preload(account, { disk_storage: -1, streams: -1 })} }`,
    });
    const block = (label, body) => `-----BEGIN ${label}-----\n${body}\n------END ${label}------\n\n`;
    const credsOf = (signer) =>
      scratchFile(
        'user.creds',
        block('NATS USER JWT', jwt(account, user, { type: 'user', ...unlimited })) +
          block('USER NKEY SEED', Buffer.from(signer.getSeed())),
      );
    await works(url, { credsFile: credsOf(user) });
    await refused('invalid_options', url, { credsFile: credsOf(nkeys.createUser()) });
  });

  test('tls:// does not fall back to plain text', async () => {
    const { url } = await natsForTest();
    expect(await refused('unavailable', url.replace('nats:', 'tls:'))).toContain("does not support 'tls'");
  });

  test.skipIf(lacksOpenssl)('TLS checks both sides (needs openssl)', async () => {
    const folder = scratchFolder();
    const certify = (name, address) => {
      const [certFile, keyFile] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
      const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -addext subjectAltName=${address}`;
      execFileSync('openssl', [...args.split(' '), '-out', certFile, '-keyout', keyFile], {
        stdio: 'ignore',
      });
      return { certFile, keyFile };
    };
    const client = certify('client', 'DNS:client');
    const serve = async ({ certFile, keyFile }) => {
      const files = `cert_file: "${certFile}", key_file: "${keyFile}", ca_file: "${client.certFile}"`;
      return (await natsForTest({ config: `tls { ${files}, verify: true, timeout: 10 }` })).url.replace(
        'nats:',
        'tls:',
      );
    };
    const server = certify('server', 'IP:127.0.0.1');
    const url = await serve(server);
    await works(url, { tls: { caFile: server.certFile, ...client } });
    expect(await refused('unavailable', url, { tls: client })).toMatch(/self.signed/);
    await refused('unavailable', url, { tls: { caFile: server.certFile } });
    const other = certify('other', 'DNS:localhost');
    expect(
      await refused('unavailable', await serve(other), { tls: { caFile: other.certFile, ...client } }),
    ).toContain('altnames');
  });

  test('the namespace and the replicas have defaults', async () => {
    const connection = await connectNats((await natsForTest()).url);
    await connection.close();
    expect(connection).toMatchObject({ namespace: 'default', replicas: 1, prefix: 'wasm-actors.default' });
  });
});
