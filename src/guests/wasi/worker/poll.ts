import { MAX_POLLED } from '../../common/worker/wasi.js';
import { errnoOf, failWith, Right } from './abi.js';
import { type SyscallContext, syscall } from './context.js';
import { checkClock, now } from './process.js';

const EVENT_BYTES = 32;
const [CLOCK, READ, WRITE] = [0, 1, 2];
const ABSOLUTE = 1;
const HANGUP = 1;

/** One event that `poll_oneoff` is asked to wait for. */
interface PollSubscription {
  readonly userdata: bigint;
  readonly type: number;
  errno: number;
  /** Milliseconds until the event is due. */
  due: number;
  onStdin: boolean;
  /** The bytes that can be read. */
  length: number;
}

function subscribe(
  context: SyscallContext,
  bytes: Buffer,
  readClock: (clock: number) => bigint,
): PollSubscription {
  const type = bytes.readUInt8(8);
  if (type > WRITE) failWith('EINVAL');
  const made = { userdata: bytes.readBigUInt64LE(0), type, errno: 0, due: 0, onStdin: false, length: 0 };
  const { clockOffset } = context.version;
  const target = bytes.readUInt32LE(type === CLOCK ? clockOffset : 16);
  made.errno = errnoOf(() => {
    if (type === CLOCK) {
      checkClock(target);
      const start = bytes.readUInt16LE(clockOffset + 24) & ABSOLUTE ? readClock(target) : 0n;
      made.due = Math.max(Number(bytes.readBigUInt64LE(clockOffset + 8) - start) / 1e6, 0);
      return;
    }
    const { kind, handle, position } = context.state.get(target, type === READ ? Right.Read : Right.Write);
    if (type === WRITE) return;
    if (kind === 'stream') Object.assign(made, { onStdin: true, due: Infinity });
    else made.length = Math.max(Number(context.files('stat', handle, '', 0)[4]) - position, 0);
  });
  return made;
}

/**
 * Waits for the first subscription, and gives all that are then due. Only clocks and standard input ever cause a
 * wait.
 */
function wait({ guest: { host }, state }: SyscallContext, all: PollSubscription[]): PollSubscription[] {
  const soonest = Math.min(...all.map(({ due }) => due));
  if (all.some(({ onStdin }) => onStdin)) {
    const [length] = host.io('readable', state.stdinOffset, soonest);
    if (length >= 0) {
      for (const each of all) if (each.onStdin) each.length = length;
      return all.filter(({ onStdin, due }) => onStdin || due === 0);
    }
  } else if (soonest > 0) host.io('sleep', soonest);
  return all.filter(({ due }) => due === soonest);
}

export const pollCalls = {
  poll_oneoff: syscall('pppp', (context, subscriptionsAt, eventsAt, count, countAt) => {
    if (count === 0 || count > MAX_POLLED) failWith('EINVAL');
    const { subscriptionBytes } = context.version;
    const given = context.bytes(subscriptionsAt, count * subscriptionBytes);
    const [events, result] = [
      context.bytes(eventsAt, count * EVENT_BYTES),
      context.bytes(countAt, context.word),
    ];
    context.guest.chargeBytes(given.length + events.length);
    const readings: bigint[] = [];
    const readClock = (clock: number) => (readings[clock] ??= now(context, clock));
    const all = Array.from({ length: count }, (_, index) =>
      subscribe(context, given.subarray(index * subscriptionBytes), readClock),
    );
    const due = wait(context, all);
    for (const [index, { userdata, errno, type, length, onStdin }] of due.entries()) {
      const event = events.subarray(index * EVENT_BYTES).fill(0, 0, EVENT_BYTES);
      event.writeBigUInt64LE(userdata);
      event.writeUInt16LE(errno, 8);
      event.writeUInt8(type, 10);
      event.writeBigUInt64LE(BigInt(length), 16);
      if (onStdin && length === 0) event.writeUInt16LE(HANGUP, 24);
    }
    context.writeWord(result, due.length);
  }),
};
