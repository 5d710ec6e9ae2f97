import type { Cases } from '../../values/cases.js';
import { OBJECT_SIZE } from '../../values/limits.js';
import { unsignedAbi } from './scalars.js';
import { trap } from './trap.js';
import { alignUp, type CoreType, type CoreValue, MAX_FLAT_PARAMS, type ValueAbi } from './value-abi.js';

/* Variants, enums, options and results. When flattened, all cases share one list of core values of joined types. */

const scratch = new DataView(new ArrayBuffer(8));

/** The narrowest core type that holds the bits of both. */
function join(first: CoreType | undefined, second: CoreType): CoreType {
  if (first === undefined || first === second) return second;
  return first.endsWith('32') && second.endsWith('32') ? 'i32' : 'i64';
}

/** The joined core types of all payloads, or `undefined` if there are too many to pass beside the discriminant. */
function joinPayloads(payloads: readonly (ValueAbi | undefined)[]): CoreType[] | undefined {
  const joined: CoreType[] = [];
  for (const payload of payloads) {
    if (!payload) continue;
    if (!payload.flat || payload.flat.length >= MAX_FLAT_PARAMS) return undefined;
    for (const [at, type] of payload.flat.entries()) joined[at] = join(joined[at], type);
  }
  return joined;
}

/** Puts the bits of a payload's core value into the joined type. */
function widen(value: CoreValue, own: CoreType, joined: CoreType): CoreValue {
  if (own === joined) return value;
  if (own === 'f64') {
    scratch.setFloat64(0, value as number);
    return scratch.getBigInt64(0);
  }
  if (own === 'f32') scratch.setFloat32(0, value as number);
  const bits = own === 'f32' ? scratch.getUint32(0) : (value as number) >>> 0;
  return joined === 'i64' ? BigInt(bits) : bits;
}

/** Takes the bits of a payload's core value out of the joined type. */
function narrow(value: CoreValue, own: CoreType, joined: CoreType): CoreValue {
  if (own === joined) return value;
  if (own === 'f64') {
    scratch.setBigInt64(0, value as bigint);
    return scratch.getFloat64(0);
  }
  const bits = joined === 'i64' ? Number(BigInt.asIntN(32, value as bigint)) : (value as number);
  if (own === 'i32') return bits;
  scratch.setInt32(0, bits);
  return scratch.getFloat32(0);
}

export function variantAbi(cases: Cases, payloads: readonly (ValueAbi | undefined)[]): ValueAbi {
  const count = payloads.length;
  const overhead = cases.form === 'tagged' ? OBJECT_SIZE : 0;
  const discriminant = unsignedAbi(
    count <= 2 ** 8 ? 1 : count <= 2 ** 16 ? 2 : 4,
    (context, index) => {
      if (index >= count) throw trap(`invalid variant discriminant ${index} for ${count} cases`);
      context.count(overhead);
      return index;
    },
    (_, index) => index as number,
  );
  const alignment = payloads.reduce((most, each) => Math.max(most, each?.alignment ?? 1), discriminant.size);
  const payloadSize = payloads.reduce((most, each) => Math.max(most, each?.size ?? 0), 0);
  const joinedTypes = joinPayloads(payloads);
  const joined = joinedTypes ?? [];
  // The discriminant is as large as its alignment, so the payload starts at the alignment of the whole.
  const offset = alignment;
  return {
    size: alignUp(payloadSize === 0 ? discriminant.size : offset + payloadSize, alignment),
    alignment,
    flat: joinedTypes && ['i32', ...joinedTypes],
    load(context, pointer) {
      const index = discriminant.load(context, pointer) as number;
      return cases.create(index, payloads[index]?.load(context, pointer + offset));
    },
    store(context, pointer, value) {
      const index = cases.indexOf(value) as number;
      discriminant.store(context, pointer, index);
      payloads[index]?.store(context, pointer + offset, cases.payloadOf(value));
    },
    lift(context, core, at) {
      const index = discriminant.lift(context, core, at) as number;
      const payload = payloads[index];
      const own = payload?.flat?.map((type, i) =>
        narrow(core[at + 1 + i] as CoreValue, type, joined[i] as CoreType),
      );
      return cases.create(index, own && payload?.lift(context, own, 0));
    },
    lower(context, core, value) {
      const index = cases.indexOf(value) as number;
      const start = core.push(index);
      const payload = payloads[index];
      payload?.lower(context, core, cases.payloadOf(value));
      for (let i = 0; i < joined.length; i++) {
        const own = payload?.flat?.[i];
        const type = joined[i] as CoreType;
        if (own) core[start + i] = widen(core[start + i] as CoreValue, own, type);
        else core.push(type === 'i64' ? 0n : 0);
      }
    },
  };
}
