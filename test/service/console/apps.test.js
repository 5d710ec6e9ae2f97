import { expect, test } from 'vitest';
import { statuses } from '../../system/support.js';
import { refused, serveForTest } from '../support.js';
import { eventually, inChromium, openConsole, textIn, untilLive } from './browser.js';

const PANEL = new URL('../../../fixtures/panel.wat', import.meta.url);

test('a screen is read without waking its app, and a bad click is refused', async () => {
  const { system, ask } = await serveForTest({ idleMs: 0 });
  await system.spawn('panel', PANEL);
  await system.spawn('plain', Buffer.from('(module)'));
  await eventually(() => statuses(system)).toMatchObject({ panel: 'hibernating' });
  const { json } = await ask('GET', '/console/screens/panel');
  expect(json.widgets.map(({ kind }) => kind)).toEqual(['label', 'btn', 'cb', 'list']);
  await refused(404, 'not_found', ask('POST', '/console/screens/panel/click/99'));
  await refused(400, 'invalid_args', ask('POST', '/console/screens/panel/click/1e3'));
  await refused(404, 'not_found', ask('GET', '/console/screens/nobody'));
  await refused(404, 'not_found', ask('GET', '/console/screens/plain'));
});

inChromium('apps in the console', () => {
  test('clicks and keys reach the app, and its screen follows', async () => {
    const service = await serveForTest();
    const panel = await service.system.spawn('panel', PANEL);
    const { page } = await openConsole(service, { hash: '#actor=panel' });
    const count = () => textIn(page, '.screen > .label');
    await count().toBe('Clicks: 0');
    await page.getByRole('button', { name: 'Count' }).click();
    await count().toBe('Clicks: 1');
    await page.keyboard.press('Enter');
    await count().toBe('Clicks: 2');
    expect(await panel.exports.clicks()).toBe(2);

    await page.keyboard.press('Tab');
    await page.keyboard.press('Space');
    await page.getByRole('checkbox', { name: 'Check box', checked: true }).waitFor();
    await page.getByRole('button', { name: '<b>row</b>' }).click();
    await eventually(() => page.locator('.list .btn').count()).toBe(0);

    await service.ask('POST', '/console/screens/panel/click/2');
    await count().toBe('Clicks: 3');
  });

  test('text fills the box that the server laid out for it', async () => {
    const service = await serveForTest();
    await service.system.spawn('panel', PANEL);
    const { page } = await openConsole(service, { hash: '#actor=panel' });
    const screen = await page.locator('.screen').boundingBox();
    const text = await page.getByText('Clicks: 0').boundingBox();
    expect(text.x - screen.x).toBe((320 - 9 * 8) / 2);
    expect(text.width).toBeCloseTo(9 * 8, 0);
  });

  test('events of every topic are shown as text', async () => {
    const service = await serveForTest();
    const { page } = await openConsole(service);
    await untilLive(page);
    await service.system.publish('alert/<i>', { text: '<b>hot</b>', total: 2n ** 60n });
    await service.system.publish('words', Buffer.from('plain\0'));
    await service.system.publish('raw', Uint8Array.of(255, 1));
    await eventually(() => page.locator('#events .lines :is(bdi, span)').allTextContents()).toEqual([
      ...['alert/<i>', "{ text: '<b>hot</b>', total: 1152921504606846976n }"],
      ...['words', 'plain', 'raw', '0xff01'],
    ]);
  });
});
