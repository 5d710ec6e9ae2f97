import { ccall, ccallOfFirstRelease } from '../guests/common/worker/ccall.js';
import { free, malloc, store } from '../guests/common/worker/memory/allocator.js';
import { initialize, run } from '../guests/common/worker/program.js';
import { signatureOf } from '../protocol/layout.js';
import { Command } from '../protocol/messages.js';
import { badArguments, canCross, cannotCross, toValues } from '../protocol/values.js';
import type { Guest } from './instance/guest.js';
import { capture } from './state/capture.js';

/** Calls the function in a table slot. Only the worker knows its signature, so the arguments are checked here. */
function callIndirect(guest: Guest, [position, ...given]: unknown[]): unknown[] {
  const func = guest.funcAt(position as number);
  const signature = signatureOf(guest.layout, guest.indexOfFunction(func) as number);
  if (!canCross(signature)) throw cannotCross(`Table slot ${position}`, signature);
  const args = toValues(signature.params, given);
  if (!args) throw badArguments(`table slot ${position}`, signature, given);
  return guest.invoke(func, args);
}

/** Passes the call to the built-in of the kind that owns the module, which alone can decode its values. */
function callWithValues({ builtins }: Guest, func: number, values: unknown[]): unknown[] {
  for (const builtin of builtins.values())
    if (builtin.callWithValues) return builtin.callWithValues(func, values);
  return [];
}

/** Carries out one command, which the parent has checked. Views of memory are copied when they are sent. */
export function execute(
  guest: Guest,
  command: Command,
  index: number,
  values: unknown[],
): readonly unknown[] {
  if (command === Command.Call) return guest.callExport(index, values);
  const { memory } = guest;
  const [first, second] = values;
  switch (command) {
    case Command.CallIndirect:
      return callIndirect(guest, values);
    case Command.Initialize:
      initialize(guest);
      return [];
    case Command.StartRuntime:
      for (const builtin of guest.builtins.values()) builtin.startRuntime?.();
      return [];
    case Command.Construct:
      for (const builtin of guest.builtins.values()) builtin.construct?.();
      return [];
    case Command.GetGlobal:
      return [guest.atBoundary(guest.global(index).value)];
    case Command.SetGlobal:
      guest.global(index).value = guest.atBoundary(first);
      return [];
    case Command.Size:
      return [memory.size];
    case Command.Read:
      return [memory.view(first as number, second as number)];
    case Command.Write:
      memory.view(first as number, (second as Uint8Array).length).set(second as Uint8Array);
      return [];
    case Command.ReadTerminated:
      return [memory.terminated(first as number)];
    case Command.Malloc:
      return [malloc(guest, first as number)];
    case Command.Free:
      free(guest, first as number);
      return [];
    case Command.Store:
      return [store(guest, first as Uint8Array)];
    case Command.CCall:
      return ccallOfFirstRelease(guest, index, values);
    case Command.TypedCall:
      return ccall(guest, index, values);
    case Command.CallWithValues:
      return callWithValues(guest, index, values);
    case Command.Run:
      return [run(guest)];
    case Command.Serialize:
      return [memory.view(0, memory.size)];
    case Command.Deserialize:
      memory.load(first as Uint8Array, guest.room);
      return [];
    case Command.Snapshot:
      return capture(guest, first as number);
    default:
      throw new Error(`Command ${command} came out of turn`);
  }
}
