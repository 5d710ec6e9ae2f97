import { checkHeapRoom } from '../../io/msgpack.js';
import { isPlain } from '../../io/plain-object.js';

/**
 * Most calls pass a few numbers. A flat list up to this long is copied without tracking shared references.
 */
const MAX_FLAT_LENGTH = 100;

type Container = Record<string | number, unknown>;

const isContainer = (value: unknown): value is Container =>
  typeof value === 'object' && value !== null && (Array.isArray(value) || isPlain(value));

/**
 * Copies all the arrays and plain objects in `args`, and applies `leaf` to every other value. Each container
 * is copied once, so shared and circular references keep their shape. The walk is not recursive, so no depth
 * overflows the stack.
 */
export function mapArguments(args: unknown, leaf: (value: unknown) => unknown): unknown {
  if (Array.isArray(args) && args.length <= MAX_FLAT_LENGTH && !args.some(isContainer)) return args.map(leaf);
  const copies = new Map<Container, Container>();
  const visit = (value: unknown): unknown => {
    if (!isContainer(value)) return leaf(value);
    if (Array.isArray(value)) checkHeapRoom(value.length);
    if (!copies.has(value))
      copies.set(value, (Array.isArray(value) ? value.slice() : { ...value }) as Container);
    return copies.get(value);
  };
  const root = visit(args);
  // Visiting a copy's members adds further copies to the map, which this loop then reaches too.
  for (const copy of copies.values())
    for (const key of Array.isArray(copy) ? copy.keys() : Object.keys(copy)) copy[key] = visit(copy[key]);
  return root;
}
