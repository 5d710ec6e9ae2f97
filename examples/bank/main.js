// Accounts pay each other by scheduled calls. The bank closes in the middle of it, and the total stays the same.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { open } from 'wasm-actors/system';

const NAMES = ['account:ada', 'account:bob', 'account:cyd'];
const store = mkdtempSync(join(tmpdir(), 'wasm-actors-bank-'));

const before = await open({ store });
await before.deploy('account', new URL('account.ts', import.meta.url));
const [ada, bob, cyd] = NAMES.map((name) => before.actor(name).exports);
await cyd.pay('account:ada', 500).catch(({ message }) => console.log(`Refused: ${message.split('\n')[0]}`));
await Promise.all([ada.pay('account:bob', 30), bob.pay('account:cyd', 50), cyd.pay('account:ada', 5)]);
await before.close();

// Deposits that were still on their way are made once the store is open again.
const system = await open({ store });
const accounts = NAMES.map((name) => system.actor(name));
for (const account of accounts) while ((await account.scheduled()).length > 0) await setTimeout(20);

let total = 0;
for (const account of accounts) {
  const { balance } = await account.exports.statement();
  total += balance;
  console.log(`${account.name}: ${balance}`);
}
console.log(`Total: ${total}`);

await system.close();
rmSync(store, { recursive: true });
