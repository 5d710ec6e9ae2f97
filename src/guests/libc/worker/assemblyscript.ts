import type { GuestInstance } from '../../common/worker/instance.js';
import { fieldsAt, type Library, trap } from './library.js';

const MOST_IN_MESSAGE = 2000;
const MOST_IN_LINE = 2 ** 24;

/** What AssemblyScript's standard library imports. */
export function assemblyScript(guest: GuestInstance): Library {
  /** UTF-16, with its length in bytes just ahead. */
  function textAt(pointer: number, most: number): string {
    if (pointer === 0) return 'null';
    const length = fieldsAt(guest, pointer - 4, 4).getUint32(0, true);
    const bytes = guest.memory.view(pointer, length).subarray(0, most * 2);
    guest.charge(bytes.length);
    return Buffer.from(bytes).toString('utf16le') + (bytes.length < length ? '…' : '');
  }

  const print = (stream: 1 | 2, line: string) =>
    guest.host.outside('write', stream, Buffer.from(`${line}\n`));
  const log = (stream: 1 | 2) => (text: number) => print(stream, textAt(text, MOST_IN_LINE));
  const microseconds = (clock: 'wall' | 'monotonic') => Number(guest.clock.read(clock) / 1000n);

  return {
    'abort iiii:'(message, file, line, column) {
      const what = message === 0 ? 'abort' : textAt(message, MOST_IN_MESSAGE);
      trap(guest, file === 0 ? what : `${what} in ${textAt(file, MOST_IN_MESSAGE)}:${line}:${column}`);
    },
    'trace iiddddd:'(message, count, ...numbers) {
      const shown = count === 0 ? '' : ` ${numbers.slice(0, count).join(', ')}`;
      print(2, `trace: ${textAt(message, MOST_IN_LINE)}${shown}`);
    },
    'seed :d': () => Buffer.from(guest.host.outside('random', 6)[0]).readUIntLE(0, 6),
    'console.log i:': log(1),
    'console.info i:': log(1),
    'console.debug i:': log(1),
    'console.warn i:': log(2),
    'console.error i:': log(2),
    'Date.now :d': () => Math.floor(microseconds('wall') / 1000),
    'performance.now :d': () => microseconds('monotonic') / 1000,
  };
}
