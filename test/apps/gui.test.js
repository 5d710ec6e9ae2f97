import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ActorError } from 'wasm-actors';
import {
  click,
  emptyScreen,
  GUI_IMPORTS,
  listens,
  nativeCall,
  screenSchema,
  viewOf,
} from '../../dist/apps/gui/index.js';
import { startForTest } from '../support.js';

const [ARGV, TEXT, OUT] = [16, 1024, 8192];

/** A screen over a real guest's memory. `label(1, id, 'hi')` is function 1; a string is its pointer and length. */
async function setUp() {
  const { memory } = await startForTest('(module (memory 1))');
  const gui = { memory, screen: emptyScreen(), view: () => viewOf(gui.screen).widgets };
  gui.words = async (count) => [...new Uint32Array((await memory.read(ARGV, count * 4)).slice().buffer)];
  for (const name of GUI_IMPORTS) {
    gui[name.split('_')[1]] = async (func, ...args) => {
      const text = args.find((arg) => typeof arg === 'string');
      if (text !== undefined) await memory.write(TEXT, Buffer.from(`${text}\0`));
      const words = args.flatMap((arg) => (arg === text ? [TEXT, Buffer.byteLength(text) + 1] : arg));
      await memory.write(ARGV, Uint32Array.from(words));
      await nativeCall(gui.screen, name, func, ARGV, words.length, memory);
      return (await gui.words(1))[0];
    };
  }
  return gui;
}

const textOf = ({ lines }) => lines.map((runs) => runs.map(({ text }) => text).join('')).join('\n');

test('creates each kind with its default text, and counts ids from 1 without reusing them', async () => {
  const { obj, btn, label, cb, list, view } = await setUp();
  expect([await btn(0, 0, 0), await label(0, 0, 0), await cb(0, 0, 0), await list(0, 0, 0)]).toEqual([
    1, 2, 3, 4,
  ]);
  expect(await list(1, 4, 'Row')).toBe(5);
  expect(view().map(textOf)).toEqual(['', 'Text', 'Check box', '']);
  expect(view()[3].children.map(textOf)).toEqual(['Row']);
  expect(await obj(0, 4)).toBe(0);
  await expect(btn(7, 5)).rejects.toThrow('no widget 5');
  expect(await btn(0, 0, 0)).toBe(6);
});

test('a copy begins like its template and then goes its own way', async () => {
  const { obj, label, view } = await setUp();
  await label(1, await label(0, 0, 0), 'one');
  await obj(4, 1, 0, 1, 5, 6);
  await label(0, 0, 1);
  await label(1, 1, 'two');
  expect(view().map((each) => [textOf(each), each.x, each.y])).toEqual([
    ['two', 5, 6],
    ['one', 5, 6],
  ]);
});

test.each([
  ['btn', 1, 8, 0, 1],
  ['btn', 2, 7, 0, 4],
  ['btn', 4, 9, 0, 100],
  ['btn', 5, 10, 0, 200],
  ['btn', 6, 11, 0, 300],
  ['label', 4, 13, 0, 5],
  ['label', 5, 14, 0, 2],
  ['label', 6, 15, 0, 1],
  ['label', 7, 16, 0, 1],
  ['label', 8, 17, 25, 50],
  ['label', 9, 19, 0xffff, 1],
  ['label', 10, 20, 0xffff, 3],
])('%s function %i sets what %i gets', async (kind, setter, getter, usual, value) => {
  const gui = await setUp();
  const id = await gui[kind](0, 0, 0);
  const fresh = structuredClone(gui.screen);
  expect(await gui[kind](getter, id)).toBe(usual);
  await gui[kind](setter, id, value);
  expect(await gui[kind](getter, id)).toBe(value);
  await gui[kind](setter, id, usual);
  expect(gui.screen).toStrictEqual(fresh);
});

test.each([
  ['label', 1, 11, 12],
  ['label', 3, 11, 12],
  ['cb', 1, 3, 4],
  ['cb', 2, 3, 4],
])(
  '%s function %i sets text, which is copied out cut between letters and terminated',
  async (kind, setter, copyOut, length) => {
    const gui = await setUp();
    const id = await gui[kind](0, 0, 0);
    await gui[kind](setter, id, 'añb');
    expect(await gui[kind](length, id)).toBe(4);
    for (const [size, text] of [
      [100, 'añb\0xx'],
      [3, 'a\0xxxxx'],
      [1, '\0xxxxxx'],
      [0, 'xxxxxxx'],
    ]) {
      await gui.memory.write(OUT, Buffer.from('xxxxxxx'));
      expect(await gui[kind](copyOut, id, OUT, size)).toBe(OUT);
      expect(await gui.memory.readString(OUT, 7)).toBe(text);
    }
  },
);

test('array text needs no NUL, and insert and cut count letters', async () => {
  const { label, memory, view } = await setUp();
  await memory.write(OUT, Buffer.from('é😀cdef'));
  await label(2, await label(0, 0, 0), OUT, 8);
  await label(21, 1, 2, '-');
  await label(21, 1, 0xffff, '!');
  expect(textOf(view()[0])).toBe('é😀-cd!');
  await label(22, 1, 1, 2);
  expect(textOf(view()[0])).toBe('écd!');
});

test('finds the place of a letter, and the letter at a place', async () => {
  const { label, words } = await setUp();
  await label(1, await label(0, 0, 0), 'abcd\nef');
  await label(5, 1, 2);
  await label(18, 1, 6, 0, 0);
  expect((await words(4)).slice(2)).toEqual([24, 16]);
  expect([await label(18, 1, 25, 20), await label(18, 1, 9, 0), await label(18, 1, -5, -5)]).toEqual([
    6, 1, 0,
  ]);
});

test('shows colours, the selection and long text', async () => {
  const { label, view } = await setUp();
  await label(1, await label(0, 0, 0), 'ab #ff0000 red# ## #url(x) y');
  for (const [func, value] of [
    [6, 1],
    [9, 0],
    [10, 1],
  ])
    await label(func, 1, value);
  expect(view()[0].lines).toEqual([
    [
      { text: 'a', selected: true },
      { text: 'b ' },
      { text: 'red', color: '#ff0000' },
      { text: ' # #url(x) y' },
    ],
  ]);
  const [a, b] = ['a'.repeat(30), 'b'.repeat(20)];
  await label(1, 1, `${a} ${b}`);
  for (const [mode, text] of [
    [0, `${a} ${b}`],
    [1, `${a} \n${b}`],
    [2, `${a} bbbbbbbb…`],
    [5, `${a} bbbbbbbbb`],
  ]) {
    await label(4, 1, mode);
    expect(textOf(view()[0])).toBe(text);
  }
});

test('aligns in all 21 modes', async () => {
  const { obj, btn, label, view } = await setUp();
  await obj(4, await btn(0, 0, 0), 0, 0, 0, 0);
  expect(view()[0]).toMatchObject({ x: 110, y: 100, width: 100, height: 40 });
  await label(0, 0, 0);
  const places = [];
  for (let mode = 0; mode <= 20; mode++) {
    await obj(4, 2, 1, mode, 0, 0);
    places.push(`${view()[1].x},${view()[1].y}`);
  }
  expect(places.join(' ')).toBe(
    '144,112 110,100 144,100 178,100 110,124 144,124 178,124 110,112 178,112 ' +
      '110,84 144,84 178,84 110,140 144,140 178,140 78,100 78,112 78,124 210,100 210,112 210,124',
  );
  await obj(4, 2, 0, 6, -10, 0xfffb);
  await label(1, 2, 'A longer text');
  expect(view()[1]).toMatchObject({ x: 320 - 10 - 13 * 8, y: 240 - 5 - 16 });
});

test('a button centres its children, a list stacks them, and either can be a base', async () => {
  const { obj, btn, label, list, view } = await setUp();
  await label(0, await btn(0, 0, 0), 0);
  expect(view()[0].children).toMatchObject([{ x: 34, y: 12 }]);
  const rows = await list(0, 0, 0);
  await obj(4, rows, 0, 1, 10, 50);
  await list(1, rows, 'a');
  const second = await list(1, rows, 'b');
  await obj(4, await label(0, 0, 0), second, 18, 0, 0);
  expect(view()[2]).toMatchObject({ x: 170, y: 82 });
  await obj(2, rows);
  expect(view()[1].children).toEqual([]);
});

test('a click gives the events of the reference, and toggles', async () => {
  const { obj, btn, cb, screen } = await setUp();
  const [button, box] = [await btn(0, 0, 0), await cb(0, 0, 0)];
  expect(click(screen, box)).toEqual([]);
  expect(await btn(7, box)).toBe(2);
  await obj(3, button);
  await obj(3, box);
  expect(click(screen, button)).toEqual([0, 1, 3, 6, 7, 12]);
  expect(click(screen, button)).toEqual([0, 1, 3, 6, 7]);
  expect(click(screen, box)).toEqual([0, 1, 14, 3, 6, 7, 12]);
  expect([await btn(7, button), await btn(7, box)]).toEqual([0, 0]);
  await btn(3, box);
  expect(await btn(7, box)).toBe(2);
  await btn(2, box, 4);
  expect(click(screen, box)).toEqual([]);
  expect(await btn(7, box)).toBe(4);
  expect(() => click(screen, 9)).toThrow(new ActorError('not_found', "The app's screen has no widget 9"));
});

test('a widget that is deleted later leaves the screen at once, and stays usable until the next click', async () => {
  const { obj, btn, label, screen, view } = await setUp();
  const [stays, goes] = [await btn(0, 0, 0), await btn(0, 0, 0)];
  const child = await label(0, goes, 0);
  await obj(3, child);
  expect(listens(screen, child)).toBe(true);
  await obj(1, goes);
  expect(listens(screen, child)).toBe(false);
  expect(view()).toHaveLength(1);
  expect(await label(12, child)).toBe(4);
  expect(() => click(screen, goes)).toThrow('no widget 2');
  click(screen, stays);
  expect(screen.widgets).toHaveLength(1);
});

test('names the cause of a bad call, and changes nothing', async () => {
  const gui = await setUp();
  await gui.label(0, 0, 0);
  const before = structuredClone(gui.screen);
  for (const [kind, args, cause] of [
    ['obj', [5, 1], 'wasm_obj_native_call, function 5: there is no such function'],
    ['label', [18, 1], 'argc must be 3 or 4, but is 1'],
    ['obj', [0, 0], 'no widget 0'],
    ['btn', [0, 7, 0], 'no widget 7'],
    ['btn', [0, 0, 1], 'widget 1 is a label, not a btn'],
    ['obj', [4, 1, 7, 0, 0, 0], 'no widget 7'],
    ['obj', [4, 1, 0, 21, 0, 0], 'from 0 to 20, but is 21'],
    ['label', [4, 1, 6], 'from 0 to 5, but is 6'],
    ['label', [1, 1, 'x'.repeat(1025)], 'may have 1024 bytes, but this one has 1025'],
    ['label', [21, 1, 0, 'x'.repeat(1021)], 'may have 1024 bytes, but this one has 1025'],
    ['label', [1, 1, 0, -1], 'may have 1024 bytes'],
    ['label', [1, 1, 65_535, 2], '65535'],
  ])
    await expect(gui[kind](...args)).rejects.toThrow(cause);
  expect(gui.screen).toStrictEqual(before);
});

test('limits depth and number', async () => {
  const { obj, btn, screen } = await setUp();
  for (let parent = 0; parent < 8; parent++) await btn(0, parent, 0);
  await expect(btn(0, 8, 0)).rejects.toThrow('may nest 8 deep');
  while (screen.widgets.length < 256) await btn(0, 0, 0);
  await expect(btn(0, 0, 0)).rejects.toThrow('may have 256 widgets');
  await obj(1, 256);
  expect(await btn(0, 0, 0)).toBe(257);
  expect(screenSchema().parse(screen)).toEqual(screen);
});

const widget = (id, parent, more) => ({ id, parent, kind: 'btn', ...more });
test.each([
  ['a cycle', [widget(1, 2), widget(2, 1)]],
  ['its own parent', [widget(1, 1)]],
  ['an id twice', [widget(1, 0), widget(1, 0)]],
  ['the id 0', [widget(0, 0)]],
  ['an id not yet given', [widget(301, 0)]],
  ['too deep', Array.from({ length: 9 }, (_, i) => widget(i + 1, i))],
  ['too many', Array.from({ length: 257 }, (_, i) => widget(i + 1, 0))],
  ['long text', [widget(1, 0, { text: 'é'.repeat(513) })]],
  ['an unknown state', [widget(1, 0, { state: 5 })]],
  ['an unknown field', [widget(1, 0, { html: '' })]],
])('the schema refuses %s', (_, widgets) => {
  expect(screenSchema().safeParse({ lastId: 300, focus: 0, widgets }).success).toBe(false);
});

test('whatever an app calls, its screen passes the schema and can be shown', async () => {
  const gui = await setUp();
  const word = fc.oneof({ arbitrary: fc.nat(6), weight: 6 }, fc.integer());
  const kind = fc.constantFrom('obj', 'btn', 'label', 'cb', 'list');
  const call = fc.oneof(
    fc.tuple(kind, fc.constant(0), fc.tuple(fc.nat(3), fc.constant(0))),
    fc.tuple(fc.constant('obj'), fc.constant(4), fc.tuple(word, word, word, word, word)),
    fc.tuple(kind, fc.nat(22), fc.array(word, { minLength: 1, maxLength: 4 })),
  );
  let most = 0;
  const holds = fc.asyncProperty(fc.array(call, { minLength: 40, maxLength: 60 }), async (calls) => {
    gui.screen = emptyScreen();
    for (const [name, func, words] of calls)
      await gui[name](func, ...words).catch(({ cause }) =>
        expect(['Error', 'ActorError']).toContain(cause.name),
      );
    most = Math.max(most, gui.screen.widgets.length);
    expect(screenSchema().parse(gui.screen)).toEqual(gui.screen);
    expect(JSON.parse(JSON.stringify(gui.view()))).toEqual(gui.view());
  });
  await fc.assert(holds, { seed: 7, numRuns: 50 });
  expect(most).toBeGreaterThan(10);
});
