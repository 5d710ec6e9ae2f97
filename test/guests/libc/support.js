import { startForTest } from '../../support.js';

const ARITIES = {
  1: 'puts putchar malloc strdup _strdup _strlen strlen atoi tolower toupper isupper isalpha isspace isgraph isprint isdigit isxdigit isalnum __cxa_allocate_exception',
  2: 'printf vprintf iprintf __small_printf calloc realloc strchr strcmp strcpy stpcpy strspn strcspn strstr clock_gettime',
  3: 'sprintf vsprintf memcmp memcpy memmove memset memchr strncmp strncpy strncasecmp emscripten_memcpy_big strtol strtoul',
  4: 'snprintf vsnprintf',
};
const TYPES = [
  ...Object.entries(ARITIES).flatMap(([count, names]) =>
    names.split(' ').map((name) => [name, `(param ${'i32 '.repeat(count)}) (result i32)`]),
  ),
  ...'free exit abort abortStackOverflow nullFunc_X setTempRet0 __cxa_begin_catch'
    .split(' ')
    .map((name) => [name, '(param i32)']),
  ['__cxa_throw', '(param i32 i32 i32)'],
  ['clock', '(result i64)'],
  ['getTempRet0', '(result i32)'],
];

/** A guest that hands on each function of the library, as `c_NAME`: a plain `malloc` would be its allocator. */
export const passThrough = (rest = '(memory 1)') => `(module
  ${TYPES.map(([name, type]) => `(func (export "c_${name}") (import "env" "${name}") ${type})`).join('\n')}
  ${rest})`;

/** `c.strlen('abc')` calls the library. Text and bytes are passed by pointer, at 1024, 2048 and so on. */
export async function startLibc(options, rest) {
  const printed = [];
  const stdout = (bytes) => printed.push(String(bytes));
  const actor = await startForTest(passThrough(rest), {
    builtins: ['libc'],
    strict: true,
    stdout,
    ...options,
  });
  const place = (arg, i) => {
    if (typeof arg === 'number') return arg;
    actor.memory.write(1024 * (i + 1), typeof arg === 'string' ? Buffer.from(`${arg}\0`) : arg);
    return 1024 * (i + 1);
  };
  const call =
    (name) =>
    (...args) =>
      actor.exports[`c_${name}`](...args.map(place));
  return { actor, printed, c: Object.fromEntries(TYPES.map(([name]) => [name, call(name)])) };
}

export const words = (...values) => new Uint8Array(Int32Array.from(values).buffer);
