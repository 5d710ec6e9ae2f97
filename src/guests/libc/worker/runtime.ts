import { exited } from '../../../protocol/errors.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { fieldsAt, type LibcLibrary, trap } from './library.js';

const SECOND = 1_000_000_000n;

/** The clock, and the ways in which a program ends. */
export function runtime(guest: GuestInstance): LibcLibrary {
  const now = () => guest.clock.read('monotonic');
  return {
    'clock :j': now,
    'clock_gettime ii:i'(_clock, to) {
      const time = now();
      const fields = fieldsAt(guest, to, 12);
      fields.setBigInt64(0, time / SECOND, true);
      fields.setInt32(8, Number(time % SECOND), true);
      return 0;
    },
    'exit i:'(code) {
      throw exited(code | 0);
    },
    'abort :': () => trap(guest, 'it called abort()'),
    'abort i:': (code) => trap(guest, `it called abort(${code | 0})`),
    'abortStackOverflow i:': () => trap(guest, 'stack overflow'),
    'nullFunc_X i:': () => trap(guest, 'it called a null function pointer'),
    '__cxa_throw iii:': () => trap(guest, 'it threw a C++ exception, which the libc built-in cannot catch'),
    '__cxa_begin_catch i:': () => {},
  };
}
