import { store } from '../../../common/worker/memory/allocator.js';
import type { Library } from '../library.js';
import { Errno, FixedAddress, type Runtime } from '../runtime.js';
import { fromSeconds, TM_FIELDS, type Tm, toSeconds } from './calendar.js';
import { strftime, type ZonedTm } from './strftime.js';

const UTC = Buffer.from('UTC\0');
const IS_DST = 32;
/**
 * The longest format that is accepted. Real formats are short, and a conversion can give much more than its two
 * letters.
 */
const MAX_FORMAT_BYTES = 65_536;
const FUEL_PER_FORMAT_BYTE = 50;
const ASCTIME_BYTES = 26;
const REALTIME = 0;
const LAST_CLOCK = 7;

/** The clocks and the calendar. Local time is UTC, so that a replay gives the same on any machine. */
export function time(runtime: Runtime): Library {
  const { guest, word } = runtime;
  const offsetAt = word === 8 ? 40 : 36;
  const zoneAt = offsetAt + word;
  // `time_t` was a long at first. Later releases import what uses it only in side modules, which have this export.
  const timeBytes = guest.find('function', '__wasm_apply_data_relocs') === undefined ? word : 8;

  const microseconds = (clock: 'wall' | 'monotonic') => Number(guest.clock.read(clock) / 1000n);

  function loadTime(pointer: number): number {
    const at = runtime.fields(pointer, timeBytes);
    return timeBytes === 8 ? Number(at.getBigInt64(0, true)) : at.getInt32(0, true);
  }

  /** Writes a `timeval` or a `timespec`. */
  function storeInstant(to: number, micros: number, scale: number): 0 {
    runtime.store(to, Math.floor(micros / 1e6), timeBytes);
    runtime.store(to + timeBytes, (micros % 1e6) * scale);
    return 0;
  }

  function loadTm(pointer: number): ZonedTm {
    const fields = runtime.fields(pointer, IS_DST);
    return {
      ...(Object.fromEntries(TM_FIELDS.map((name, i) => [name, fields.getInt32(i * 4, true)])) as Tm),
      offset: () => runtime.fields(pointer + offsetAt, 4).getInt32(0, true),
      zone: () => runtime.stringForMessage(runtime.loadWord(pointer + zoneAt)).slice(0, 16) || 'UTC',
    };
  }

  /** Writes a `struct tm` and gives 0. If the year is too large for an int, it writes nothing and gives 1. */
  function storeTm(seconds: number, pointer: number): 0 | 1 {
    const tm = fromSeconds(seconds);
    if ((tm.year | 0) !== tm.year) return 1;
    const fields = runtime.fields(pointer, IS_DST + 4);
    for (const [i, name] of TM_FIELDS.entries()) fields.setInt32(i * 4, tm[name], true);
    fields.setInt32(IS_DST, 0, true);
    runtime.store(pointer + offsetAt, 0);
    return 0;
  }

  function normalize(pointer: number): number {
    const seconds = toSeconds(loadTm(pointer));
    return storeTm(seconds, pointer) === 0 ? seconds : -1;
  }

  function breakDown(from: number, to: number): number {
    if (storeTm(loadTime(from), to) !== 0) return 0;
    runtime.store(to + zoneAt, 0);
    return to;
  }

  function format(to: number, room: number, pattern: Buffer, tm: number): number {
    if (pattern.length > MAX_FORMAT_BYTES) return 0;
    guest.charge(pattern.length * FUEL_PER_FORMAT_BYTE);
    // As Latin-1, other bytes pass through unchanged.
    const text = Buffer.from(`${strftime(pattern.toString('latin1'), loadTm(tm))}\0`, 'latin1');
    if (text.length > room) return 0;
    guest.memory.view(to, text.length).set(text);
    return text.length - 1;
  }

  const formatFrom = (to: number, room: number, pattern: number, tm: number) =>
    format(to, room, runtime.string(pattern), tm);
  const asctime = (tm: number, to: number) => format(to, ASCTIME_BYTES, Buffer.from('%c\n'), tm) && to;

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
      clock < 0 || clock > LAST_CLOCK
        ? runtime.failWithErrno(Errno.INVAL)
        : storeInstant(to, microseconds(clock === REALTIME ? 'wall' : 'monotonic'), 1000),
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
