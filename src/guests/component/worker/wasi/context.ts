import { ActorError } from '../../../../protocol/errors.js';
import type { FileOps } from '../../../../protocol/host-io/files.js';
import type { GuestInstance } from '../../../common/worker/instance.js';
import { MonotonicClock } from './monotonic-clock.js';
import { ResourceTable } from './resource-table.js';

/** A function of WASI. After the context, it takes the values that the guest has passed. */
export type WasiFunction = (context: WasiContext, ...args: never[]) => unknown;
/** The functions of some interfaces. An interface is named without `wasi:` and its version, such as `io/poll`. */
export type WasiInterfaces = Readonly<Record<string, Readonly<Record<string, WasiFunction>>>>;

/** A case of a variant or a result. */
export interface Variant<Payload = unknown> {
  readonly tag: string;
  readonly val?: Payload;
}

export const ok = (val?: unknown): Variant => ({ tag: 'ok', val });
export const err = (val?: unknown): Variant => ({ tag: 'err', val });

/** Gives the methods of a resource the names that they have in a binary. */
export const methodsOf = (
  resource: string,
  methods: Record<string, WasiFunction>,
): Record<string, WasiFunction> =>
  Object.fromEntries(Object.entries(methods).map(([name, func]) => [`[method]${resource}.${name}`, func]));

/** Thrown when a file operation fails. It is not an Error, as a stack trace would cost more than the call. */
export class FileFailure {
  readonly errno: string;

  constructor(errno: string) {
    this.errno = errno;
  }
}

export function failWith(errno: string): never {
  throw new FileFailure(errno);
}

/** All that WASI 0.2 keeps for one instance of a component. */
export class WasiContext {
  readonly guest: GuestInstance;
  /** Whether the component exports `wasi:cli/run`. */
  readonly isCommand: boolean;
  readonly resources: ResourceTable;
  readonly clock: MonotonicClock;
  /** How many bytes the guest has read from standard input. */
  stdinOffset = 0;

  constructor(guest: GuestInstance, isCommand: boolean) {
    this.guest = guest;
    this.isCommand = isCommand;
    this.resources = new ResourceTable(guest.host);
    this.clock = new MonotonicClock(guest);
  }

  /** Asks the parent for a file operation, and throws a `FileFailure` if it fails. */
  files<Op extends keyof FileOps>(op: Op, ...args: Parameters<FileOps[Op]>): ReturnType<FileOps[Op]> {
    const [errno, ...results] = this.guest.host.io<keyof FileOps>(op, ...args);
    return errno === '' ? (results as ReturnType<FileOps[Op]>) : failWith(errno);
  }

  /** Ends the call if the guest has asked for more than `most` of something. */
  checkLimit(asked: number | bigint, most: number, what: string): void {
    if (asked <= most) return;
    this.guest.host.fail(
      new ActorError(
        'limit_exceeded',
        `The guest asked WASI for ${asked} ${what} at once, but the most is ${most}`,
      ),
    );
  }
}
