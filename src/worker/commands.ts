import { signatureOf } from '../protocol/layout.js';
import { Command } from '../protocol/messages.js';
import { badArguments, canCross, cannotCross, toValues } from '../protocol/values.js';
import { free, malloc, store } from './allocator.js';
import { capture } from './capture.js';
import { ccall, ccallOfFirstRelease } from './ccall.js';
import type { Guest } from './guest.js';
import { initialize, run } from './program.js';

function callIndirect(guest: Guest, [position, ...given]: unknown[]): unknown[] {
  const func = guest.funcAt(position as number);
  const signature = signatureOf(guest.layout, Number(func.name));
  if (!canCross(signature)) throw cannotCross(`Table slot ${position}`, signature);
  const args = toValues(signature.params, given);
  if (!args) throw badArguments(`table slot ${position}`, signature, given);
  return guest.invoke(func, args);
}

/** Carries out one command, which the parent has checked. Views of memory are copied when they are sent. */
export function execute(
  guest: Guest,
  command: Command,
  index: number,
  values: unknown[],
): readonly unknown[] {
  if (command === Command.Call) return guest.start.invoke(index, values);
  const { memory } = guest;
  const [first, second] = values;
  switch (command) {
    case Command.CallIndirect:
      return callIndirect(guest, values);
    case Command.Initialize:
      initialize(guest);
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
    case Command.CallWithTokens:
      return guest.builtins.get('porffor')?.callWithTokens?.(index, values) ?? [];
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
