import { expect, test } from 'vitest';
import { scratchFolder } from '../system/support.js';
import { spawnServer } from './server.js';

test('serve --memory-bytes unlimited gives actors no memory limit, and keeps the other limits', async () => {
  const url = await spawnServer(scratchFolder(), '--memory-bytes', 'unlimited').url;
  const answer = await fetch(`${url}/actors/a`, { method: 'PUT', body: '(module)' });
  expect((await answer.json()).limits).toEqual({ timeoutMs: 10_000, mailbox: 10_000 });
});
