import { OBJECT_SIZE, SLOT_SIZE } from '../../values/limits.js';
import { alignUp, type CoreType, MAX_FLAT_PARAMS, type ValueAbi } from './value-abi.js';

/** A field of a record or an item of a tuple, with its place in memory and among the core values. */
interface Member {
  readonly key: string | number;
  readonly abi: ValueAbi;
  readonly offset: number;
  readonly position: number;
}

type Members = Record<string | number, unknown>;

/** A record, or without `keys` a tuple. `overhead` is what a lifted value counts for, apart from its contents. */
export function recordAbi(
  types: readonly ValueAbi[],
  keys?: readonly string[],
  overhead = OBJECT_SIZE + SLOT_SIZE * types.length,
): ValueAbi {
  const members: Member[] = [];
  let flat: CoreType[] | undefined = [];
  let end = 0;
  let alignment = 1;
  for (const [index, abi] of types.entries()) {
    const offset = alignUp(end, abi.alignment);
    members.push({ key: keys?.[index] ?? index, abi, offset, position: flat?.length ?? 0 });
    end = offset + abi.size;
    alignment = Math.max(alignment, abi.alignment);
    if (flat && abi.flat && flat.length + abi.flat.length <= MAX_FLAT_PARAMS) flat.push(...abi.flat);
    else flat = undefined;
  }
  const create = () => (keys ? {} : []) as Members;
  return {
    size: alignUp(end, alignment),
    alignment,
    flat,
    load(context, pointer) {
      context.count(overhead);
      const value = create();
      for (const { key, abi, offset } of members) value[key] = abi.load(context, pointer + offset);
      return value;
    },
    store(context, pointer, value) {
      for (const { key, abi, offset } of members)
        abi.store(context, pointer + offset, (value as Members)[key]);
    },
    lift(context, core, at) {
      context.count(overhead);
      const value = create();
      for (const { key, abi, position } of members) value[key] = abi.lift(context, core, at + position);
      return value;
    },
    lower(context, core, value) {
      for (const { key, abi } of members) abi.lower(context, core, (value as Members)[key]);
    },
  };
}
