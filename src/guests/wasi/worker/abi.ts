/** The names of WASI's errors in the order of their numbers, from 1. */
const ERRNOS =
  `E2BIG EACCES EADDRINUSE EADDRNOTAVAIL EAFNOSUPPORT EAGAIN EALREADY EBADF EBADMSG EBUSY ECANCELED ECHILD
  ECONNABORTED ECONNREFUSED ECONNRESET EDEADLK EDESTADDRREQ EDOM EDQUOT EEXIST EFAULT EFBIG EHOSTUNREACH EIDRM EILSEQ
  EINPROGRESS EINTR EINVAL EIO EISCONN EISDIR ELOOP EMFILE EMLINK EMSGSIZE EMULTIHOP ENAMETOOLONG ENETDOWN ENETRESET
  ENETUNREACH ENFILE ENOBUFS ENODEV ENOENT ENOEXEC ENOLCK ENOLINK ENOMEM ENOMSG ENOPROTOOPT ENOSPC ENOSYS ENOTCONN
  ENOTDIR ENOTEMPTY ENOTRECOVERABLE ENOTSOCK ENOTSUP ENOTTY ENXIO EOVERFLOW EOWNERDEAD EPERM EPIPE EPROTO
  EPROTONOSUPPORT EPROTOTYPE ERANGE EROFS ESPIPE ESRCH ESTALE ETIMEDOUT ETXTBSY EXDEV ENOTCAPABLE`.split(
    /\s+/,
  );

/**
 * Thrown to end a system call, which then returns the errno. It is not an Error, as a stack trace would cost more
 * than the call.
 */
export class SyscallFailure {
  readonly number: number;

  constructor(name: string) {
    this.number = ERRNOS.indexOf(ERRNOS.includes(name) ? name : 'EIO') + 1;
  }
}

export function failWith(name: string): never {
  throw new SyscallFailure(name);
}

/** Runs `work`, and gives 0 or the number of the errno that ended it. */
export function errnoOf(work: () => void): number {
  try {
    work();
    return 0;
  } catch (thrown) {
    if (thrown instanceof SyscallFailure) return thrown.number;
    throw thrown;
  }
}

/** The rights of a descriptor. They take 64 bits in memory, of which preview 1 uses 30. */
export const Right = {
  Datasync: 1 << 0,
  Read: 1 << 1,
  Seek: 1 << 2,
  SetFlags: 1 << 3,
  Sync: 1 << 4,
  Tell: 1 << 5,
  Write: 1 << 6,
  Advise: 1 << 7,
  Allocate: 1 << 8,
  CreateFolder: 1 << 9,
  CreateFile: 1 << 10,
  LinkSource: 1 << 11,
  LinkTarget: 1 << 12,
  Open: 1 << 13,
  List: 1 << 14,
  ReadLink: 1 << 15,
  RenameSource: 1 << 16,
  RenameTarget: 1 << 17,
  PathStat: 1 << 18,
  PathResize: 1 << 19,
  PathSetTimes: 1 << 20,
  Stat: 1 << 21,
  Resize: 1 << 22,
  SetTimes: 1 << 23,
  Symlink: 1 << 24,
  RemoveFolder: 1 << 25,
  Unlink: 1 << 26,
  Poll: 1 << 27,
} as const;

export const ALL_RIGHTS = 2 * Right.Poll - 1;
export const WRITE_RIGHTS = Right.Write | Right.Allocate | Right.Resize;
export const STREAM_RIGHTS = Right.SetFlags | Right.Stat | Right.Poll;
const DATA_RIGHTS = Right.Read | Right.Seek | Right.Tell | Right.Advise | Right.Poll | WRITE_RIGHTS;
export const FILE_RIGHTS = DATA_RIGHTS | STREAM_RIGHTS | Right.Datasync | Right.Sync | Right.SetTimes;
export const FOLDER_RIGHTS = ALL_RIGHTS & ~DATA_RIGHTS;

export const toRights = (bits: bigint): number => Number(bits & BigInt(ALL_RIGHTS));

export const FdFlag = { Append: 1, Dsync: 2, Nonblock: 4, Rsync: 8, Sync: 16, All: 31 } as const;

/** Converts a position in a file, or a file's size. Fails with EINVAL if it is out of range. */
export const toPosition = (value: bigint): number =>
  value >= 0n && value <= Number.MAX_SAFE_INTEGER ? Number(value) : failWith('EINVAL');
