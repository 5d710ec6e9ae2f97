import { runConstructors } from '../../common/worker/constructors.js';
import type { BuiltinFactory } from '../../common/worker/instance.js';
import { allocation } from './allocation.js';
import { assemblyScript } from './assemblyscript.js';
import { characters } from './characters.js';
import { Heap } from './heap.js';
import { keyOf, type LibcLibrary } from './library.js';
import { output } from './output.js';
import { runtime } from './runtime.js';
import { strings } from './strings.js';

const VERSION = 1;
const GLOBALS = new Map([
  ['NaN', NaN],
  ['Infinity', Infinity],
]);

const isWord = (value: unknown): value is number => typeof value === 'number' && value >>> 0 === value;
const isAligned = (value: unknown): value is number => isWord(value) && value % 16 === 0;

/** The C library that WAMR builds in, and AssemblyScript's imports. */
const libc: BuiltinFactory = (guest) => {
  const heap = new Heap(guest);
  /** The upper half of an i64 result. */
  let high = 0;
  const library: LibcLibrary = {
    ...output(guest),
    ...strings(guest),
    ...characters(guest),
    ...allocation(guest, heap),
    ...runtime(guest),
    ...assemblyScript(guest),
    'getTempRet0 :i': () => high,
    'setTempRet0 i:'(value) {
      high = value;
    },
  };

  return {
    heap,
    func({ module, name }, signature) {
      const found = library[keyOf(name, signature)] ?? library[keyOf(name.replace(/^_/, ''), signature)];
      if (module !== 'env' || !found) return undefined;
      const { params } = signature;
      return (...args) =>
        found(...(args as number[]).map((arg, i) => (params[i] === 'i32' ? arg >>> 0 : arg)));
    },
    global: ({ module, name }, { type }) =>
      module === 'global' && type === 'f64' ? GLOBALS.get(name) : undefined,
    initialize: () => runConstructors(guest),
    save: () =>
      heap.root || high ? { version: VERSION, root: heap.root, reach: heap.reach, high } : undefined,
    load(saved = { version: VERSION, root: 0, reach: 0, high: 0 }) {
      const state: Record<string, unknown> = Object(saved);
      if (
        state.version !== VERSION ||
        !isAligned(state.root) ||
        !isAligned(state.reach) ||
        !isWord(state.high)
      ) {
        throw new TypeError(`the state of libc is not of version ${VERSION}`);
      }
      heap.moveTo(state.root, state.reach);
      high = state.high;
    },
  };
};

export default libc;
