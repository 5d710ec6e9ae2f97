import { ActorError, messageOf } from '../protocol/errors.js';
import type { ExportIndex } from './calls.js';
import { explainIssues, lazy, msgpackr, zod } from './libraries.js';
import { memoryOrders, viewOf } from './memory.js';
import { nothing, type Order, type Place } from './order.js';

const schema = lazy(() => {
  const z = zod();
  const number = z.union([z.number(), z.bigint()]);
  const bytes = z.instanceof(Uint8Array);
  const args = z.array(z.unknown()).default([]);
  return z.discriminatedUnion('op', [
    z.strictObject({ op: z.literal('call'), target: z.union([z.string(), number]), args }),
    z.strictObject({ op: z.literal('size') }),
    z.strictObject({ op: z.literal('read'), offset: number, length: number }),
    z.strictObject({ op: z.literal('write'), offset: number, bytes }),
    z.strictObject({ op: z.literal('malloc'), size: number }),
    z.strictObject({ op: z.literal('free'), pointer: number }),
    z.strictObject({ op: z.literal('serialize') }),
    z.strictObject({ op: z.literal('deserialize'), bytes }),
  ]);
});

/** Plain MessagePack, without msgpackr's record extension, so that any language can read it. */
const codec = lazy(() => new (msgpackr().Packr)({ useRecords: false, variableMapSize: true }));

function unpack(bytes: unknown): unknown {
  const view = viewOf(bytes, 'command');
  try {
    // msgpackr leaves a property on the view it is given.
    return codec().unpack(view.subarray());
  } catch (cause) {
    throw new ActorError('invalid_args', `The command is not MessagePack: ${messageOf(cause)}`, { cause });
  }
}

/** A copy, since msgpackr hands out slices of one buffer that holds other replies too. */
const pack = (reply: object): Uint8Array => new Uint8Array(codec().pack(reply));

function toOrder(bytes: unknown, index: ExportIndex): Order<unknown> {
  const parsed = schema().safeParse(unpack(bytes));
  if (!parsed.success)
    throw new ActorError('invalid_args', `Invalid command: ${explainIssues(parsed.error)}`);
  const command = parsed.data;
  switch (command.op) {
    case 'call':
      return index.call(command.target, command.args, nothing);
    case 'read':
      return memoryOrders.read(command.offset, command.length);
    case 'write':
      return memoryOrders.write(command.offset, command.bytes);
    case 'malloc':
      return memoryOrders.malloc(command.size);
    case 'free':
      return memoryOrders.free(command.pointer);
    case 'deserialize':
      return memoryOrders.deserialize(command.bytes);
    default:
      return memoryOrders[command.op]();
  }
}

/** Runs a packed command. The promise never rejects: a failure is packed as well. */
export function sendRaw(place: Place, index: ExportIndex, bytes: unknown): Promise<Uint8Array> {
  return place(() => ({ ...toOrder(bytes, index), finish: (results: unknown[]) => pack({ results }) })).catch(
    ({ code, message }: ActorError) => pack({ error: { code, message } }),
  );
}
