import { checkHeapRoom } from '../../io/msgpack.js';
import { isPlain } from '../../io/plain-object.js';

/** Most calls have a few numbers, which need no bookkeeping. */
const FEW = 100;

type Container = Record<string | number, unknown>;

const isContainer = (value: unknown): value is Container =>
  typeof value === 'object' && value !== null && (Array.isArray(value) || isPlain(value));

/**
 * A copy of all the arrays and plain objects in `args`, with `leaf` applied to the rest. Each is copied once, so
 * shared and circular ones keep their shape, and no depth overflows the stack.
 */
export function mapArguments(args: unknown, leaf: (value: unknown) => unknown): unknown {
  if (Array.isArray(args) && args.length <= FEW && !args.some(isContainer)) return args.map(leaf);
  const copies = new Map<Container, Container>();
  const visit = (value: unknown): unknown => {
    if (!isContainer(value)) return leaf(value);
    if (Array.isArray(value)) checkHeapRoom(value.length);
    if (!copies.has(value))
      copies.set(value, (Array.isArray(value) ? value.slice() : { ...value }) as Container);
    return copies.get(value);
  };
  const root = visit(args);
  // The map grows as it is walked.
  for (const copy of copies.values())
    for (const key of Array.isArray(copy) ? copy.keys() : Object.keys(copy)) copy[key] = visit(copy[key]);
  return root;
}
