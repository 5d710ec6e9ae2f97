import type { GuestInstance } from '../../common/worker/instance.js';
import { fieldsAt, type LibcLibrary, trap } from './library.js';

const MAX_MESSAGE_LENGTH = 2000;
const MAX_LINE_LENGTH = 2 ** 24;

/** What AssemblyScript's standard library imports. */
export function assemblyScript(guest: GuestInstance): LibcLibrary {
  /** Reads at most `max` characters of a string. It is UTF-16, with its length in bytes just ahead of it. */
  function textAt(pointer: number, max: number): string {
    if (pointer === 0) return 'null';
    const length = fieldsAt(guest, pointer - 4, 4).getUint32(0, true);
    const bytes = guest.memory.view(pointer, length).subarray(0, max * 2);
    guest.charge(bytes.length);
    return Buffer.from(bytes).toString('utf16le') + (bytes.length < length ? '…' : '');
  }

  const print = (stream: 1 | 2, line: string) => guest.host.io('write', stream, Buffer.from(`${line}\n`));
  const log = (stream: 1 | 2) => (text: number) => print(stream, textAt(text, MAX_LINE_LENGTH));
  const microseconds = (clock: 'wall' | 'monotonic') => Number(guest.clock.read(clock) / 1000n);

  return {
    'abort iiii:'(message, file, line, column) {
      const what = message === 0 ? 'abort' : textAt(message, MAX_MESSAGE_LENGTH);
      trap(guest, file === 0 ? what : `${what} in ${textAt(file, MAX_MESSAGE_LENGTH)}:${line}:${column}`);
    },
    'trace iiddddd:'(message, count, ...numbers) {
      const shown = count === 0 ? '' : ` ${numbers.slice(0, count).join(', ')}`;
      print(2, `trace: ${textAt(message, MAX_LINE_LENGTH)}${shown}`);
    },
    'seed :d': () => Buffer.from(guest.host.io('random', 6)[0]).readUIntLE(0, 6),
    'console.log i:': log(1),
    'console.info i:': log(1),
    'console.debug i:': log(1),
    'console.warn i:': log(2),
    'console.error i:': log(2),
    'Date.now :d': () => Math.floor(microseconds('wall') / 1000),
    'performance.now :d': () => microseconds('monotonic') / 1000,
  };
}
