import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFile } from '../../scratch.js';
import { startForTest } from '../../support.js';

/** `i` is an i32, `j` an i64, and `p` a pointer or a size. */
const PARAMS = {
  args_get: 'pp',
  args_sizes_get: 'pp',
  environ_get: 'pp',
  environ_sizes_get: 'pp',
  clock_time_get: 'ijp',
  random_get: 'pp',
  poll_oneoff: 'pppp',
  fd_close: 'i',
  fd_fdstat_get: 'ip',
  fd_fdstat_set_flags: 'ii',
  fd_fdstat_set_rights: 'ijj',
  fd_filestat_set_size: 'ij',
  fd_filestat_set_times: 'ijji',
  fd_pread: 'ippjp',
  fd_prestat_get: 'ip',
  fd_read: 'ippp',
  fd_readdir: 'ippjp',
  fd_renumber: 'ii',
  fd_seek: 'ijip',
  fd_sync: 'i',
  fd_write: 'ippp',
  path_create_directory: 'ipp',
  path_filestat_get: 'iippp',
  path_filestat_set_times: 'iippjji',
  path_link: 'iippipp',
  path_open: 'iippijjip',
  path_readlink: 'ippppp',
  path_remove_directory: 'ipp',
  path_rename: 'ippipp',
  path_symlink: 'ppipp',
  path_unlink_file: 'ipp',
};

export const E = {
  AGAIN: 6,
  BADF: 8,
  BUSY: 10,
  EXIST: 20,
  FAULT: 21,
  ILSEQ: 25,
  INVAL: 28,
  LOOP: 32,
  MFILE: 33,
  NAMETOOLONG: 37,
  NOENT: 44,
  NOTDIR: 54,
  NOTSUP: 58,
  SPIPE: 70,
  NOTCAPABLE: 76,
};
export const [READ, WRITE] = [2, 64];
export const [CREATE, EXCLUSIVE, TRUNCATE] = [1, 4, 8];
/** The first preopen. */
export const ROOT = 3;

// Places in the guest's memory.
export const [OUT, VECTOR, TEXT, DATA, END] = [0, 128, 1024, 65536, 64 * 65536];

/** A guest that exports each system call as it is. */
export function passThrough(wide = false) {
  const calls = Object.entries(PARAMS).map(([name, letters]) => {
    const types = [...letters].map((letter) => (letter === 'j' || (wide && letter === 'p') ? 'i64' : 'i32'));
    const type = `(param ${types.join(' ')}) (result i32)`;
    const args = types.map((_, index) => `(local.get ${index})`).join(' ');
    return [
      `(import "wasi_snapshot_preview1" "${name}" (func $${name} ${type}))`,
      `(func (export "${name}") ${type} (call $${name} ${args}))`,
    ];
  });
  const [imports, exports] = [0, 1].map((part) => calls.map((call) => call[part]).join('\n'));
  return `(module ${imports} (memory ${wide ? 'i64' : ''} ${END / 65536}) ${exports})`;
}

/** Starts that guest, and gives ways to make its calls. Those that give a value give an errno as `{ errno }`. */
export async function startWasi(options, wide = false) {
  const actor = await startForTest(passThrough(wide), { builtins: ['wasi'], ...options });
  const { memory } = actor;
  const bytes = async (at, length) => Buffer.from(await memory.read(at, length));
  const word = async (at) =>
    wide ? Number((await bytes(at, 8)).readBigUInt64LE()) : (await bytes(at, 4)).readUInt32LE();
  const words = (...values) =>
    new Uint8Array((wide ? BigUint64Array.from(values, BigInt) : Uint32Array.from(values)).buffer);

  /** Text and bytes are stored, and passed as a pointer and a length. */
  async function call(name, ...given) {
    const args = [];
    for (const [index, arg] of given.entries()) {
      if (typeof arg === 'number' || typeof arg === 'bigint') args.push(arg);
      else {
        await memory.write(TEXT + index * 8192, Buffer.from(arg));
        args.push(TEXT + index * 8192, Buffer.byteLength(arg));
      }
    }
    return actor.exports[name](...args);
  }

  async function move(name, fd, length) {
    await memory.write(VECTOR, words(DATA, length >> 1, DATA + (length >> 1), length - (length >> 1)));
    await memory.write(OUT, Buffer.alloc(8, 255));
    const errno = await call(name, fd, VECTOR, 2, OUT);
    return errno ? { errno } : word(OUT);
  }

  return {
    actor,
    call,
    bytes,
    word,
    words,
    async open(path, { at = ROOT, follow = 1, oflags = 0, rights = READ, flags = 0 } = {}) {
      const errno = await call('path_open', at, follow, path, oflags, rights, 0, flags, OUT);
      return errno ? { errno } : (await bytes(OUT, 4)).readUInt32LE();
    },
    async read(fd, most = 100) {
      const length = await move('fd_read', fd, most);
      return length.errno ? length : (await bytes(DATA, length)).toString();
    },
    async write(fd, text) {
      await memory.write(DATA, Buffer.from(text));
      return move('fd_write', fd, Buffer.byteLength(text));
    },
  };
}

/** A folder `inside` with `a.txt` and `sub/b.txt`, beside the file `secret`. */
export function folders() {
  const secret = scratchFile('secret', 'secret');
  const inside = join(dirname(secret), 'inside');
  mkdirSync(join(inside, 'sub'), { recursive: true });
  writeFileSync(join(inside, 'a.txt'), 'alpha');
  writeFileSync(join(inside, 'sub/b.txt'), 'beta');
  return { secret, inside, outside: dirname(secret), preopens: { '/data': inside } };
}
