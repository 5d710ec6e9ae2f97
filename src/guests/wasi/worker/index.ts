import { toAddress, type Value } from '../../../protocol/values.js';
import type { BuiltinFactory } from '../../common/worker/instance.js';
import { UNSTABLE_WASI, wasi } from '../kind.js';
import { errnoOf } from './abi.js';
import { type Syscall, SyscallContext } from './context.js';
import { descriptorCalls } from './descriptors.js';
import { pathCalls } from './paths.js';
import { pollCalls } from './poll.js';
import { processCalls } from './process.js';
import { WasiState } from './state.js';
import { transferCalls } from './transfer.js';
import { PREVIEW_1, UNSTABLE } from './versions.js';

const SYSCALLS = new Map<string, Syscall>(
  Object.entries({ ...processCalls, ...pollCalls, ...transferCalls, ...descriptorCalls, ...pathCalls }),
);

/** The wasm types that a system call's letters can stand for, one set for each ABI. */
const FORMS = [
  { word: 4, i: 'i32', p: 'i32', j: 'i64' },
  // Emscripten with MEMORY64.
  { word: 8, i: 'i32', p: 'i64', j: 'i64' },
  // Emscripten without WASM_BIGINT, low half first.
  { word: 4, i: 'i32', p: 'i32', j: 'i32,i32' },
] as const;

type Letter = 'i' | 'j' | 'p';

function decode(letters: readonly Letter[], args: readonly unknown[]): Value[] {
  let at = 0;
  return letters.map((letter) => {
    const value = args[at++] as Value;
    if (letter !== 'j') return toAddress(value);
    if (typeof value === 'bigint') return BigInt.asUintN(64, value);
    return BigInt(value >>> 0) | (BigInt((args[at++] as number) >>> 0) << 32n);
  });
}

/** The system calls of WASI. */
const createWasi: BuiltinFactory = (guest) => {
  const state = new WasiState(guest.setup.preopens);
  return {
    startRunsConstructors: true,
    func({ module, name }, { params, results }) {
      const unstable = module === UNSTABLE_WASI;
      if (unstable && !guest.setup.answersAddedModules) return undefined;
      const call = wasi.importModules.includes(module) ? SYSCALLS.get(name) : undefined;
      if (!call || results.join() !== (name === 'proc_exit' ? '' : 'i32')) return undefined;
      const letters = [...call.params] as Letter[];
      const form = FORMS.find((types) => letters.map((letter) => types[letter]).join() === params.join());
      if (!form) return undefined;
      const context = new SyscallContext(guest, state, form.word, unstable ? UNSTABLE : PREVIEW_1);
      return (...args) =>
        errnoOf(() => Reflect.apply(call.run, undefined, [context, ...decode(letters, args)]));
    },
    save: () => state.save(),
    load: (saved) => state.load(saved),
  };
};

export default createWasi;
