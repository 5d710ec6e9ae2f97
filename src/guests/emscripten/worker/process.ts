import { exited } from '../../../protocol/errors.js';
import type { Signature } from '../../../protocol/layout.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import { malloc } from '../../common/worker/memory/allocator.js';
import { MAX_STACK_BYTES } from '../../common/worker/memory/scratch.js';
import type { EmscriptenLibrary } from './library.js';
import { Errno, type Runtime } from './runtime.js';

const MAX_ENTROPY_BYTES = 256;
const SYSCALL = /^(_?__syscall(_\w+|\d+)|__sys_\w+|_(mmap|munmap|msync)_js)$/;

/**
 * Answers a system call with a negative errno, as a C library expects. Emscripten keeps its file system in
 * JavaScript, and there is none here.
 */
export function syscall(name: string, { results }: Signature): GuestFunction | undefined {
  if (!SYSCALL.test(name) || results.length !== 1) return undefined;
  const errno = name.endsWith('_ioctl') ? Errno.NOTTY : Errno.NOSYS;
  const answer = results[0] === 'i64' ? BigInt(-errno) : -errno;
  return () => answer;
}

/** Runs the exit handlers and flushes the streams, as far as the module exports the functions for that. */
function finish(runtime: Runtime): void {
  runtime.exported('__funcs_on_exit')?.();
  runtime.exported('fflush')?.(0);
}

/**
 * Makes the function that runs `main`, if the module has the exports for it. The arguments go on the stack, since
 * few programs export `malloc`.
 */
export function createMainRunner(runtime: Runtime): (() => number) | undefined {
  const { guest, word } = runtime;
  const main = runtime.exported('__main_argc_argv', 'main');
  const allocate = runtime.exported('_emscripten_stack_alloc', 'stackAlloc');
  const save = runtime.exported('emscripten_stack_get_current', 'stackSave');
  const restore = runtime.exported('_emscripten_stack_restore', 'stackRestore');
  if (!main || !allocate || !save || !restore || runtime.exported('_start')) return undefined;
  const texts = guest.setup.args.map((arg) => Buffer.from(`${arg}\0`));
  const listBytes = (texts.length + 1) * word;
  const total = texts.reduce((sum, { length }) => sum + length, listBytes);
  return () => {
    const top = save();
    try {
      const list = total > MAX_STACK_BYTES ? malloc(guest, total) : allocate(total);
      let at = list + listBytes;
      for (const [i, text] of texts.entries()) {
        runtime.store(list + i * word, at);
        guest.memory.view(at, text.length).set(text);
        at += text.length;
      }
      runtime.store(list + texts.length * word, 0);
      const code = main(texts.length, list) | 0;
      finish(runtime);
      return code;
    } finally {
      guest.host.cleanUp(() => restore(top));
    }
  };
}

/** The imports by which a program ends, prints and gets random numbers. */
export function process(runtime: Runtime): EmscriptenLibrary {
  const { guest } = runtime;

  function exit(code: number): never {
    finish(runtime);
    throw exited(code);
  }

  const abort = () => runtime.trap('it called abort()');
  const overflow = () => runtime.trap('stack overflow');
  const printer = (stream: 1 | 2) => (text: number) =>
    guest.host.io('write', stream, Buffer.concat([runtime.string(text), Buffer.from('\n')]));

  return {
    'exit i': exit,
    'emscripten_force_exit i': exit,
    abort,
    'abort i': abort,
    _abort_js: abort,
    '__assert_fail ppip': (condition, file, line, func) =>
      runtime.trap(
        `the assertion \`${runtime.stringForMessage(condition)}\` failed in ${runtime.stringForMessage(func)} at ${runtime.stringForMessage(file)}:${line}`,
      ),
    __cxa_pure_virtual: () => runtime.trap('it called a pure virtual function'),
    '__handle_stack_overflow p': overflow,
    __handle_stack_overflow: overflow,
    'abortStackOverflow i': overflow,
    // As by default in Emscripten, the runtime outlives the program, so static objects are never destroyed.
    '__cxa_atexit ppp:i': () => 0,
    // A null command asks whether there is a shell.
    'system p:i': (command) => command && runtime.failWithErrno(Errno.NOSYS),
    '_emscripten_system p:i': (command) => command && -Errno.NOSYS,
    'getentropy pp:i'(to, length) {
      if (length > MAX_ENTROPY_BYTES) return runtime.failWithErrno(Errno.IO);
      const [bytes] = guest.host.io('random', length);
      guest.memory.view(to, length).set(bytes);
      return 0;
    },
    'emscripten_random :d': () => Buffer.from(guest.host.io('random', 3)[0]).readUIntLE(0, 3) / 2 ** 24,
    'emscripten_out p': printer(1),
    'emscripten_console_log p': printer(1),
    'emscripten_err p': printer(2),
    'emscripten_console_warn p': printer(2),
    'emscripten_console_error p': printer(2),
  };
}
