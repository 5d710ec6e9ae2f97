import { Passing, Reading } from '../../../protocol/ccall.js';
import { allocateToSend } from '../../../protocol/channel/ring.js';
import { ActorError } from '../../../protocol/errors.js';
import { signatureOf } from '../../../protocol/layout.js';
import { toAddress, toValue, type Value } from '../../../protocol/values.js';
import { isAssemblyScript } from '../../toolchains.js';
import { type ByteRange, locate, pointerBytesOf } from './ccall-result.js';
import type { GuestInstance } from './instance.js';
import { findAddressFunction } from './memory/address-function.js';
import { free, handOver } from './memory/allocator.js';
import { newString, stringAt } from './memory/assemblyscript.js';
import { type Scratch, scratchFor } from './memory/scratch.js';

/** The most that aligning one argument wastes on a stack. */
const PADDING = 16;

/** The copies of one call's arguments in the guest's memory. */
class ArgumentCopies {
  readonly #guest: GuestInstance;
  readonly #scratch: Scratch;
  readonly #borrowed: ByteRange[] = [];
  readonly #pinned: (() => void)[] = [];

  constructor(guest: GuestInstance, given: readonly unknown[]) {
    const total = given.reduce<number>(
      (sum, arg) => sum + (arg instanceof Uint8Array ? arg.length + PADDING : 0),
      0,
    );
    this.#guest = guest;
    this.#scratch = scratchFor(guest, total);
  }

  /** Copies one argument into the guest, and gives its address. */
  put(bytes: Uint8Array, passing: string | undefined): number {
    const guest = this.#guest;
    if (passing === Passing.Slice && guest.allocator?.takesSlices) return handOver(guest, bytes);
    if (passing === Passing.AsString) {
      const { pointer, unpin } = newString(guest, bytes);
      this.#pinned.push(unpin);
      return pointer;
    }
    const pointer = this.#scratch.put(bytes);
    this.#borrowed.push({ pointer, length: Math.max(bytes.length, 1) });
    // A return area has room to be aligned, since an allocator for bytes need not do that.
    const word = passing === Passing.ReturnArea ? pointerBytesOf(guest) : 1;
    return Math.ceil(pointer / word) * word;
  }

  /** Whether an address lies inside one of the copies. */
  contain(address: number): boolean {
    return this.#borrowed.some(({ pointer, length }) => address >= pointer && address < pointer + length);
  }

  release(): void {
    for (const unpin of this.#pinned) unpin();
    this.#scratch.release();
  }
}

type ReadResults = (results: Value[], args: unknown[], copies: ArgumentCopies) => unknown[];

/**
 * Calls a function with a pointer to a copy in place of each argument that is bytes. `finish` reads the results
 * before the copies are freed.
 */
function callWithCopies(
  guest: GuestInstance,
  func: number,
  given: unknown[],
  passings: string,
  finish: ReadResults,
) {
  const { params } = signatureOf(guest.layout, func);
  const copies = new ArgumentCopies(guest, given);
  let results: unknown[];
  try {
    const args = params.map((type, i) => {
      const arg = given[i];
      return arg instanceof Uint8Array ? toValue(type, copies.put(arg, passings[i])) : arg;
    });
    results = finish(guest.callExport(func, args), args, copies);
  } catch (error) {
    try {
      guest.host.cleanUp(() => copies.release());
    } catch {
      // The first failure is the one to report.
    }
    throw error;
  }
  copies.release();
  return results;
}

function copyOf({ memory }: GuestInstance, { pointer, length }: ByteRange): Uint8Array {
  if (length === 0) return new Uint8Array();
  const original = memory.view(pointer, length);
  const copy = allocateToSend(length);
  copy.set(original);
  return copy;
}

/** Throws if a result is an AssemblyScript string, which as a C string would end after its first letter. */
function refuseAsString(guest: GuestInstance, pointer: number): void {
  if (pointer % 16 !== 0 || !stringAt(guest, pointer) || !isAssemblyScript(guest.layout)) return;
  throw new ActorError(
    'invalid_args',
    "The function gave an AssemblyScript string, which 'string' would cut short. Use 'as-string', for its parameters too",
  );
}

/** The function by which the canonical ABI frees what `func` has returned. */
function postReturnOf(guest: GuestInstance, func: number) {
  const names = guest.layout.exports.filter(({ kind, index }) => kind === 'function' && index === func);
  return findAddressFunction(guest, ...names.map(({ name }) => `cabi_post_${name}`));
}

/** Carries out `Command.TypedCall`. */
export function ccall(
  guest: GuestInstance,
  func: number,
  [reading, frees, passings, ...given]: unknown[],
): unknown[] {
  return callWithCopies(guest, func, given, passings as string, (results, args, copies) => {
    if (reading === Reading.Plain) return results;
    const returned = locate(guest, reading as Reading, results, args[0]);
    const { pointer, length } = returned;
    if (pointer === 0 && length === 0) return [];
    if (reading === Reading.Terminated) refuseAsString(guest, pointer);
    const bytes = copyOf(guest, returned);
    // A result that lies inside an argument is freed together with that argument.
    if (frees && !copies.contain(pointer)) {
      const postReturn = reading === Reading.Indirect && postReturnOf(guest, func);
      if (postReturn) postReturn(toAddress(results[0] as Value));
      else free(guest, pointer, reading === Reading.Terminated ? length + 1 : length);
    }
    return [bytes];
  });
}

/** Carries out `Command.CCall`. With `text`, gives the string that the result points to. */
export function ccallOfFirstRelease(
  guest: GuestInstance,
  func: number,
  [text, ...given]: unknown[],
): unknown[] {
  return callWithCopies(guest, func, given, '', (results) =>
    text ? [copyOf(guest, locate(guest, Reading.Terminated, results, undefined))] : results,
  );
}
