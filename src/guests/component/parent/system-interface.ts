import { ActorError, messageOf } from '../../../protocol/errors.js';
import type { ImportCodec, SystemAnswer } from '../../common/parent/convention.js';
import { withoutVersion } from '../names.js';

/* The interface of wit/actor.wit, through which a component reaches the system. Its values are JSON text. */

const SYSTEM_INTERFACE = 'wasm-actors:guest/actor';

function parse(text: unknown): unknown {
  try {
    return JSON.parse(text as string);
  } catch (cause) {
    throw new ActorError('invalid_args', `The component's value is not JSON: ${messageOf(cause)}`, { cause });
  }
}

function toJsonForm(_: string, value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  return value instanceof Map || value instanceof Set || value instanceof Uint8Array ? [...value] : value;
}

const toOptions = (when: unknown): object =>
  Object.fromEntries(
    Object.entries(when ?? {}).map(([key, value]) => [
      key,
      typeof value === 'bigint' ? Number(value) : value,
    ]),
  );

function toArguments(name: string, [first, second, third, fourth]: unknown[]): unknown[] {
  if (name === 'schedule' || name === 'call') return [first, second, parse(third), toOptions(fourth)];
  return name === 'publish' ? [first, parse(second)] : [first];
}

function toResult(name: string, answer: SystemAnswer): unknown {
  if ('error' in answer) return { tag: 'err', val: answer.error };
  const { value } = answer;
  if (name === 'self') return value;
  return { tag: 'ok', val: name === 'call' ? JSON.stringify(value ?? null, toJsonForm) : value };
}

/** Has the system answer `codec`, if its import belongs to the system's interface. */
export function withSystemFunction(codec: ImportCodec): ImportCodec {
  const { module, name } = codec.entry;
  if (withoutVersion(module) !== SYSTEM_INTERFACE) return codec;
  return {
    ...codec,
    systemFunction: name,
    decodeArguments: (values) => toArguments(name, codec.decodeArguments(values)),
    encodeReturned: (answer) => codec.encodeReturned(toResult(name, answer as SystemAnswer), undefined),
    explainDeclaration: () => 'cannot be given in imports, because the system answers it',
  };
}
