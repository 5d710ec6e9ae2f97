import { expect, test } from 'vitest';
import { eventually } from '../../nats-server.js';
import { appendAll, blob, bytes, digest, newActor, text, withParts } from './support.js';

const isDeleted = (store, { id }) =>
  eventually(async () => expect(await store.getModule(id)).toBeUndefined());
const isStored = async (store, { id }) => expect(digest(await store.getModule(id))).toBe(id);

/** What every store does for kinds and upgrades. `open` is as for `behavesAsAStore`. */
export function keepsKinds(open) {
  test('a kind is replaced only at its revision, and keeps its module from deletion', async () => {
    const { store, again } = await open();
    const [first, second] = [blob('first'), blob('second')];
    const put = async (kind, next) => store.kinds.put(kind, (await store.kinds.get(kind)).revision, next);
    const { revision } = await store.kinds.get('a.b');
    expect(await put('a.b', { bytes: bytes('1'), module: first })).toBe(true);
    expect(await store.kinds.put('a.b', revision, { bytes: bytes('stale'), module: second })).toBe(false);
    await put('a.b', { bytes: bytes('2'), module: second });
    await put('gone', { bytes: bytes('3'), module: second });
    await put('gone', undefined);
    await isDeleted(store, first);
    await store.close();
    const other = await again();
    await isStored(other, second);
    expect((await other.kinds.list()).map(([kind, record]) => [kind, text(record)])).toEqual([['a.b', '2']]);
    await other.kinds.put('a.b', (await other.kinds.get('a.b')).revision, undefined);
    await isDeleted(other, second);
  });

  test('a new definition can keep a blob until the next checkpoint, and changes no later actor', async () => {
    const { store, again } = await open();
    const [old, next] = [blob('old'), blob('next')];
    const using = (...uses) => ({ ...withParts(0, []), uses });
    const first = await store.create('a', newActor('a', { checkpoint: using(old) }));
    await store.putDefinition('a', first, bytes('marked'), next);
    await store.close();
    const other = await again();
    await Promise.all([isStored(other, old), isStored(other, next)]);
    const [at] = await appendAll(other, 'a', first, ['x']);
    await other.compact('a', at, using(old), []);
    await isDeleted(other, next);
    await other.putDefinition('a', at, bytes('present'));
    await other.putDefinition('a', first, bytes('stale'));
    expect(text(await other.getDefinition('a'))).toBe('present');
    await other.remove('a');
    await other.putDefinition('a', at, bytes('late'));
    expect(await other.list({})).toEqual([]);
  });
}
