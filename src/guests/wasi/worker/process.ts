import { exited } from '../../../protocol/errors.js';
import { CHUNK_BYTES } from '../../common/worker/wasi.js';
import { failWith } from './abi.js';
import { type SyscallContext, syscall } from './context.js';

/** Makes the two system calls that hand over a list of strings: one for its sizes, and one for its contents. */
function strings(listOf: (context: SyscallContext) => readonly string[]) {
  const encode = (context: SyscallContext) => {
    const items = listOf(context).map((text) => Buffer.from(`${text}\0`));
    const size = items.reduce((sum, { length }) => sum + length, 0);
    context.guest.chargeBytes(size);
    return { items, size };
  };
  return {
    sizes: syscall('pp', (context, countAt, sizeAt) => {
      const { items, size } = encode(context);
      context.writeWord(context.bytes(countAt, context.word), items.length);
      context.writeWord(context.bytes(sizeAt, context.word), size);
    }),
    get: syscall('pp', (context, pointersAt, textAt) => {
      const { items, size } = encode(context);
      const [pointers, text] = [
        context.bytes(pointersAt, items.length * context.word),
        context.bytes(textAt, size),
      ];
      let offset = 0;
      for (const [index, item] of items.entries()) {
        context.writeWord(pointers, textAt + offset, index * context.word);
        offset += item.copy(text, offset);
      }
    }),
  };
}

const args = strings(({ guest }) => guest.setup.args);
const environ = strings(({ guest }) => Object.entries(guest.setup.env).map((pair) => pair.join('=')));

const [REALTIME, MONOTONIC, THREAD_CPUTIME] = [0, 1, 3];

export function checkClock(clock: number): void {
  if (clock > THREAD_CPUTIME) failWith('EINVAL');
}

export function now({ guest, state }: SyscallContext, clock: number): bigint {
  checkClock(clock);
  const time = guest.clock.read(clock === REALTIME ? 'wall' : 'monotonic');
  if (clock <= MONOTONIC) return time;
  // Node 20 cannot tell one thread's processor time, so this is the time that has passed.
  state.cpuEpoch ??= time;
  return time > state.cpuEpoch ? time - state.cpuEpoch : 0n;
}

/** Makes a socket call that always fails, since no descriptor is ever a socket. */
const socket = (params: `i${string}`) => ({
  params,
  run({ state }: SyscallContext, fd: number) {
    state.get(fd);
    failWith('ENOTSOCK');
  },
});

/** The system calls for arguments, environment, clocks, randomness and exit. */
export const processCalls = {
  args_get: args.get,
  args_sizes_get: args.sizes,
  environ_get: environ.get,
  environ_sizes_get: environ.sizes,
  clock_res_get: syscall('ip', (context, clock, resultAt) => {
    checkClock(clock);
    context.bytes(resultAt, 8).writeBigUInt64LE(clock === REALTIME ? 1_000_000n : 1000n);
  }),
  clock_time_get: syscall('ijp', (context, clock, _precision, resultAt) => {
    context.bytes(resultAt, 8).writeBigUInt64LE(now(context, clock));
  }),
  random_get: syscall('pp', (context, pointer, length) => {
    const target = context.bytes(pointer, length);
    context.guest.chargeBytes(length);
    for (let at = 0; at < length; at += CHUNK_BYTES)
      target.set(context.guest.host.io('random', Math.min(CHUNK_BYTES, length - at))[0], at);
  }),
  proc_exit: syscall('i', (_, code) => {
    throw exited(code | 0);
  }),
  proc_raise: syscall('i', () => failWith('ENOSYS')),
  // An instance has one thread, so there is none to yield to.
  sched_yield: syscall('', () => {}),
  sock_accept: socket('iip'),
  sock_recv: socket('ippipp'),
  sock_send: socket('ippip'),
  sock_shutdown: socket('ii'),
};
