import type { GuestInstance } from '../../common/worker/instance.js';
import { format } from './format.js';
import { type LibcLibrary, stringAt } from './library.js';

const EOF = -1;
const NEWLINE = Uint8Array.of(10);

/** What <stdio.h> declares. Nothing is buffered: each call is one write. */
export function output(guest: GuestInstance): LibcLibrary {
  const write = (bytes: Uint8Array): number =>
    bytes.length === 0 || guest.host.io('write', 1, bytes)[0] ? bytes.length : EOF;

  const printf = (pointer: number, args: number) => write(format(guest, pointer, args));

  function snprintf(to: number, size: number, pointer: number, args: number): number {
    const bytes = format(guest, pointer, args);
    if (size > 0) {
      const kept = bytes.subarray(0, size - 1);
      guest.memory
        .view(to, kept.length + 1)
        .fill(0, kept.length)
        .set(kept);
    }
    return bytes.length;
  }

  const sprintf = (to: number, pointer: number, args: number) => snprintf(to, Infinity, pointer, args);

  return {
    'printf ii:i': printf,
    'vprintf ii:i': printf,
    'iprintf ii:i': printf,
    '__small_printf ii:i': printf,
    'sprintf iii:i': sprintf,
    'vsprintf iii:i': sprintf,
    'snprintf iiii:i': snprintf,
    'vsnprintf iiii:i': snprintf,
    'puts i:i': (text) => write(Buffer.concat([stringAt(guest, text), NEWLINE])),
    'putchar i:i': (char) => write(Uint8Array.of(char)),
  };
}
