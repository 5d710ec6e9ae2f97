import { ActorError } from '../../../protocol/errors.js';
import { signatureOf } from '../../../protocol/layout.js';
import { showSignature, toValues } from '../../../protocol/values.js';
import { explainGlueImport } from '../../toolchains.js';
import type { GuestInstance } from './instance.js';
import { canAllocate, store } from './memory/allocator.js';

/** Carries out `Command.Initialize`: runs the start function, the built-ins' own set-up, and `_initialize`. */
export function initialize(guest: GuestInstance): void {
  const call = (func: number | undefined) => func !== undefined && guest.invoke(guest.func(func), []);
  call(guest.layout.start);
  for (const builtin of guest.builtins.values()) builtin.initialize?.();
  call(guest.find('function', '_initialize'));
  for (const builtin of guest.builtins.values()) builtin.initialized?.();
}

/** Writes `argv` into the guest, and gives its address. It is never freed, because a program may keep it. */
function storeArguments(guest: GuestInstance, wide: boolean): number {
  const pointers = guest.setup.args.map((arg) => store(guest, Buffer.from(`${arg}\0`)));
  const list = wide ? BigUint64Array.from([...pointers, 0], BigInt) : Uint32Array.from([...pointers, 0]);
  return store(guest, new Uint8Array(list.buffer));
}

/** Runs `_start` or `main`, and gives the exit code unless the program calls exit. */
export function run(guest: GuestInstance): number {
  for (const builtin of guest.builtins.values()) if (builtin.run) return builtin.run();
  const main = guest.find('function', '_start', '__main_argc_argv', 'main', '_main');
  if (main === undefined) {
    const { layout } = guest;
    const glue = layout.imports.map((entry) => explainGlueImport(entry, layout)).find(Boolean);
    throw new ActorError(
      'function_not_found',
      `The module exports neither _start nor main. ${glue ?? 'Call one of its functions by name'}`,
    );
  }
  const signature = signatureOf(guest.layout, main);
  const { params } = signature;
  const { length } = guest.setup.args;
  // The linker gives two parameters even to a main that declares none, and such a program may have no allocator.
  const passes = params.length === 2 && (canAllocate(guest) || length > 1);
  const given = passes
    ? [length, storeArguments(guest, params[1] === 'i64')]
    : params.slice(0, 2).map(() => 0);
  const args = toValues(params, given);
  if (!args)
    throw new ActorError(
      'invalid_args',
      `main has the signature ${showSignature(signature)}, which is not that of a program`,
    );
  return Number(guest.callExport(main, args)[0] ?? 0);
}
