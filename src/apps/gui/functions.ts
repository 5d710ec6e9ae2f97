import type { Memory } from '../../io/memory.js';
import { align } from './layout.js';
import {
  add,
  checkTextLength,
  find,
  flip,
  get,
  remove,
  type Screen,
  type Setting,
  set,
  setText,
  type Widget,
  type WidgetKind,
} from './screen.js';
import { letterAt, letterPosition } from './text.js';

/** The arguments of a GUI call: the unsigned words of `argv`. Words past `argc` are 0. */
export type Words = readonly [number, number, number, number, number];

/** What a GUI function writes back: nothing, a new `argv[0]`, or several words starting at `argv[0]`. */
type Result = undefined | number | number[];

/** One function of WAMR's GUI interface. Within an import, it is identified by `id` and `argc`. */
export interface NativeFunction {
  readonly id: number;
  readonly argc: number;
  run(screen: Screen, words: Words, memory: Memory): Result | Promise<Result>;
}

type WidgetMethod = (
  widget: Widget,
  words: Words,
  memory: Memory,
  screen: Screen,
) => Result | Promise<Result>;
type MethodSpec = [id: number, argc: number, method: WidgetMethod];

/**
 * Builds functions whose first argument is a widget id. If `kinds` is given, the widget must be of one of
 * them.
 */
const methods = (kinds: WidgetKind[] | undefined, entries: MethodSpec[]): NativeFunction[] =>
  entries.map(([id, argc, method]) => ({
    id,
    argc,
    run: (screen, words, memory) => method(find(screen, words[0], kinds), words, memory, screen),
  }));

/**
 * Builds the function that creates a widget, either with the `fresh` defaults or as a copy of another widget.
 */
const creator = (fresh: Omit<Widget, 'id' | 'parent'>): NativeFunction => ({
  id: 0,
  argc: 2,
  run(screen, [parent, copy]) {
    const { doomed: _, ...template }: Partial<Widget> = copy === 0 ? fresh : find(screen, copy, [fresh.kind]);
    return add(screen, parent, { ...structuredClone(template), kind: fresh.kind });
  },
});

/** Builds the setter and the getter of a numeric setting, given their function ids. */
const setting = (name: Setting, setter: number, getter: number): MethodSpec[] => [
  [setter, 2, (widget, [, value]) => void set(widget, name, value)],
  [getter, 1, (widget) => get(widget, name)],
];

const signed16 = (word: number): number => (word << 16) >> 16;

/** Reads text from guest memory up to its NUL, or all `length` bytes if there is no NUL. */
async function readText(memory: Memory, pointer: number, length: number): Promise<string> {
  checkTextLength(length - 1);
  return (await memory.readString(pointer, length)).split('\0', 1)[0] as string;
}

const textIn: WidgetMethod = async (widget, [, pointer, length], memory) =>
  void setText(widget, await readText(memory, pointer, length));

const textLength: WidgetMethod = ({ text = '' }) => Buffer.byteLength(text);

const textOut: WidgetMethod = async ({ text = '' }, [, pointer, size], memory) => {
  if (size === 0) return pointer;
  const bytes = new Uint8Array(Math.min(size, Buffer.byteLength(text) + 1));
  // `encodeInto` stops before a character that does not fit whole.
  const { written } = new TextEncoder().encodeInto(text, bytes.subarray(0, -1));
  await memory.write(pointer, bytes.subarray(0, written + 1));
  return pointer;
};

const splice = (widget: Widget, at: number, count: number, text: string): undefined =>
  void setText(widget, [...(widget.text ?? '')].toSpliced(at, count, text).join(''));

const deleteNow: WidgetMethod = (widget, _, __, screen) => {
  remove(screen, (each) => each === widget);
  return 0;
};

const obj = methods(undefined, [
  [0, 1, deleteNow],
  [1, 1, (widget) => void Object.assign(widget, { doomed: 1 })],
  [2, 1, ({ id }, _, __, screen) => void remove(screen, ({ parent }) => parent === id)],
  [3, 1, (widget) => void set(widget, 'events', 1)],
  [
    4,
    5,
    (widget, [, base, mode, dx, dy], _, screen) =>
      void align(screen, widget, base, mode, signed16(dx), signed16(dy)),
  ],
]);

const btn = [
  creator({ kind: 'btn' }),
  // A checkbox is a button in LVGL, and these are the only way to read and set its tick.
  ...methods(
    ['btn', 'cb'],
    [
      ...setting('toggle', 1, 8),
      ...setting('state', 2, 7),
      [3, 1, (widget) => void flip(widget)],
      ...setting('inkIn', 4, 9),
      ...setting('inkWait', 5, 10),
      ...setting('inkOut', 6, 11),
    ],
  ),
];

const label = [
  creator({ kind: 'label', text: 'Text' }),
  ...methods(
    ['label'],
    [
      [1, 3, textIn],
      [2, 3, textIn],
      [3, 3, textIn],
      ...setting('longMode', 4, 13),
      ...setting('textAlign', 5, 14),
      ...setting('recolor', 6, 15),
      ...setting('body', 7, 16),
      ...setting('speed', 8, 17),
      ...setting('selectionStart', 9, 19),
      ...setting('selectionEnd', 10, 20),
      [11, 3, textOut],
      [12, 1, textLength],
      [18, 3, (widget, [, x, y]) => letterAt(widget, signed16(x), signed16(y))],
      [18, 4, (widget, [id, index]) => [id, index, ...letterPosition(widget, index)]],
      [
        21,
        4,
        async (widget, [, at, pointer, length], memory) =>
          splice(widget, at, 0, await readText(memory, pointer, length)),
      ],
      [22, 3, (widget, [, at, count]) => splice(widget, at, count, '')],
    ],
  ),
];

const cb = [
  creator({ kind: 'cb', text: 'Check box', toggle: 1 }),
  ...methods(
    ['cb'],
    [
      [1, 3, textIn],
      [2, 3, textIn],
      [3, 3, textOut],
      [4, 1, textLength],
    ],
  ),
];

const addButton: WidgetMethod = async ({ id }, [, pointer, length], memory, screen) => {
  const text = await readText(memory, pointer, length);
  checkTextLength(Buffer.byteLength(text));
  return add(screen, id, { kind: 'btn', text });
};

const list = [creator({ kind: 'list' }), ...methods(['list'], [[1, 3, addButton]])];

/** All GUI functions, by the name of the import that dispatches to them. */
export const FUNCTIONS: ReadonlyMap<string, readonly NativeFunction[]> = new Map(
  Object.entries({ obj, btn, label, cb, list }).map(([name, all]) => [`wasm_${name}_native_call`, all]),
);
