import { store } from '../../../common/worker/memory/allocator.js';
import type { EmscriptenLibrary } from '../library.js';
import { Errno, FixedAddress, type Runtime } from '../runtime.js';
import { fromSeconds, TM_FIELDS, type Tm, toSeconds } from './calendar.js';
import { strftime, type ZonedTm } from './strftime.js';

const UTC = Buffer.from('UTC\0');
/** The byte offset of `tm_isdst` in a `struct tm`. It follows the eight ints of `TM_FIELDS`. */
const TM_ISDST_OFFSET = 32;
/**
 * The longest `strftime` format that is accepted. Real formats are short, and the output can be many times
 * longer, since two characters such as `%c` expand to a whole date.
 */
const MAX_FORMAT_BYTES = 65_536;
const FUEL_PER_FORMAT_BYTE = 50;
const ASCTIME_BYTES = 26;
const CLOCK_REALTIME = 0;
const MAX_CLOCK_ID = 7;

/**
 * The clock and calendar functions that Emscripten's modules import. Local time is UTC, so that a replay
 * gives the same results on any machine. `EmscriptenLibrary` explains keys such as `time p:j`.
 */
export function time(runtime: Runtime): EmscriptenLibrary {
  const { guest, word } = runtime;
  // `tm_gmtoff` and `tm_zone` end the struct. Each takes a word, which is the size of a pointer in bytes.
  const tmGmtoffOffset = word === 8 ? 40 : 36;
  const tmZoneOffset = tmGmtoffOffset + word;
  // The size of `time_t`, which was a long in early releases of Emscripten and is 64 bits in later ones. In
  // those, only side modules import the functions that depend on it, and side modules have this export.
  const timeBytes = guest.find('function', '__wasm_apply_data_relocs') === undefined ? word : 8;

  const microseconds = (clock: 'wall' | 'monotonic') => Number(guest.clock.read(clock) / 1000n);

  function loadTime(pointer: number): number {
    const at = runtime.fields(pointer, timeBytes);
    return timeBytes === 8 ? Number(at.getBigInt64(0, true)) : at.getInt32(0, true);
  }

  /** Writes a `timeval` or a `timespec`. */
  function storeInstant(to: number, micros: number, unitsPerMicrosecond: number): 0 {
    runtime.store(to, Math.floor(micros / 1e6), timeBytes);
    runtime.store(to + timeBytes, (micros % 1e6) * unitsPerMicrosecond);
    return 0;
  }

  function loadTm(pointer: number): ZonedTm {
    const fields = runtime.fields(pointer, TM_ISDST_OFFSET);
    return {
      ...(Object.fromEntries(TM_FIELDS.map((name, i) => [name, fields.getInt32(i * 4, true)])) as Tm),
      offset: () => runtime.fields(pointer + tmGmtoffOffset, 4).getInt32(0, true),
      zone: () => runtime.stringForMessage(runtime.loadWord(pointer + tmZoneOffset)).slice(0, 16) || 'UTC',
    };
  }

  /** Writes a `struct tm` and gives 0. If the year is too large for an int, it writes nothing and gives 1. */
  function storeTm(seconds: number, pointer: number): 0 | 1 {
    const tm = fromSeconds(seconds);
    if ((tm.year | 0) !== tm.year) return 1;
    const fields = runtime.fields(pointer, TM_ISDST_OFFSET + 4);
    for (const [i, name] of TM_FIELDS.entries()) fields.setInt32(i * 4, tm[name], true);
    fields.setInt32(TM_ISDST_OFFSET, 0, true);
    runtime.store(pointer + tmGmtoffOffset, 0);
    return 0;
  }

  /** Implements `mktime`: brings the fields of a `struct tm` into range, and returns its time or -1. */
  function normalize(pointer: number): number {
    const seconds = toSeconds(loadTm(pointer));
    return storeTm(seconds, pointer) === 0 ? seconds : -1;
  }

  /**
   * Implements `gmtime_r`: converts the `time_t` at `from` to a `struct tm` at `to`. Returns `to` or null.
   */
  function breakDown(from: number, to: number): number {
    if (storeTm(loadTime(from), to) !== 0) return 0;
    runtime.store(to + tmZoneOffset, 0);
    return to;
  }

  /** Implements `strftime`: returns the length of the text written at `to`, or 0 if it does not fit. */
  function format(to: number, capacity: number, pattern: Buffer, tm: number): number {
    if (pattern.length > MAX_FORMAT_BYTES) return 0;
    guest.charge(pattern.length * FUEL_PER_FORMAT_BYTE);
    // As Latin-1, other bytes pass through unchanged.
    const text = Buffer.from(`${strftime(pattern.toString('latin1'), loadTm(tm))}\0`, 'latin1');
    if (text.length > capacity) return 0;
    guest.memory.view(to, text.length).set(text);
    return text.length - 1;
  }

  const formatFrom = (to: number, capacity: number, pattern: number, tm: number) =>
    format(to, capacity, runtime.string(pattern), tm);
  const asctime = (tm: number, to: number) => format(to, ASCTIME_BYTES, Buffer.from('%c\n'), tm) && to;

  /** Sets C's `timezone` and `daylight` variables, given their addresses, to the values for UTC. */
  function setZone(offset: number, daylight: number): void {
    runtime.store(offset, 0);
    runtime.store(daylight, 0, 4);
  }

  const wallMilliseconds = () => Math.floor(microseconds('wall') / 1000);

  return {
    'emscripten_date_now :d': wallMilliseconds,
    'emscripten_get_now :d': () => microseconds('monotonic') / 1000,
    'emscripten_get_now_res :d': () => 1000,
    'emscripten_get_now_is_monotonic :i': () => 1,
    'emscripten_sleep i': (milliseconds) => guest.host.io('sleep', milliseconds >>> 0),
    'clock :p'() {
      const now = microseconds('monotonic');
      runtime.state.clockStart ||= now;
      return Math.max(now - runtime.state.clockStart, 0);
    },
    'time p:j'(to) {
      const seconds = Math.floor(microseconds('wall') / 1e6);
      if (to !== 0) runtime.store(to, seconds, timeBytes);
      return seconds;
    },
    'gettimeofday pp:i': (to) => (to === 0 ? 0 : storeInstant(to, microseconds('wall'), 1)),
    'clock_gettime ip:i': (clock, to) =>
      clock < 0 || clock > MAX_CLOCK_ID
        ? runtime.failWithErrno(Errno.INVAL)
        : storeInstant(to, microseconds(clock === CLOCK_REALTIME ? 'wall' : 'monotonic'), 1000),
    'difftime jj:d': (end, start) => end - start,
    'difftime ii:d': (end, start) => end - start,

    '_gmtime_js jp:i': storeTm,
    '_gmtime_js pp:i': (from, to) => storeTm(loadTime(from), to),
    '_localtime_js jp:i': storeTm,
    '_localtime_js pp:i': (from, to) => storeTm(loadTime(from), to),
    'gmtime_r pp:p': breakDown,
    'localtime_r pp:p': breakDown,
    ...(guest.layout.side && {
      'gmtime p:p': (from: number) => breakDown(from, FixedAddress.tm),
      'localtime p:p': (from: number) => breakDown(from, FixedAddress.tm),
    }),
    '_mktime_js p:j': normalize,
    '_timegm_js p:j': normalize,
    'mktime p:j': normalize,
    'timegm p:j': normalize,
    '_tzset_js ppp'(offset, daylight, names) {
      setZone(offset, daylight);
      if (runtime.loadWord(names) !== 0) return;
      const name = store(guest, UTC);
      for (const at of [names, names + word]) runtime.store(at, name);
    },
    '_tzset_js pppp'(offset, daylight, ...names) {
      setZone(offset, daylight);
      for (const at of names) guest.memory.view(at, UTC.length).set(UTC);
    },
    'strftime pppp:p': formatFrom,
    'strftime_l ppppp:p': formatFrom,
    'asctime_r pp:p': asctime,
    '__asctime_r pp:p': asctime,
  };
}
