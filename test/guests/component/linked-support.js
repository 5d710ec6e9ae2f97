import { fileURLToPath } from 'node:url';
import fc from 'fast-check';

/** Four core instances with three memories between them. Its source is linked.wat. */
export const LINKED = fileURLToPath(new URL('../../../fixtures/components/linked.wasm', import.meta.url));

export const imports = { 'demo:linked/host': { ask: (n) => n + 100 } };

/** The functions that `choose` can put in the table. */
export const Choice = { First: 0, Second: 1, Host: 2, Increment: 3 };

const upTo = (max) => fc.integer({ min: 0, max });

/** Calls that change every kind of state of the component, and never fail. A cell goes by the order of its creation. */
export const calls = fc.array(
  fc.oneof(
    fc.tuple(fc.constant('choose'), upTo(1), upTo(3)),
    { arbitrary: fc.tuple(fc.constant('step'), upTo(1), upTo(1000)), weight: 3 },
    fc.tuple(fc.constant('scale'), fc.constantFrom(1.1, -3, 0.7)),
    fc.tuple(fc.constantFrom('growBase', 'growFirst'), upTo(2)),
    fc.tuple(fc.constant('extend')),
    fc.tuple(fc.constantFrom('newCell', 'bumpCell', 'bumpCell', 'dropCell'), upTo(20)),
  ),
  { minLength: 15, maxLength: 30 },
);

/** Gives a function that makes one of `calls` on an actor. It keeps the handles, which differ from actor to actor. */
export function createCaller() {
  const cells = [];
  return async ({ exports }, [name, ...args]) => {
    if (name === 'newCell') return cells.push(await exports.Cell(args[0]));
    if (!name.endsWith('Cell')) return exports[name](...args);
    if (cells.length === 0) return undefined;
    const at = args[0] % cells.length;
    return name === 'bumpCell' ? exports.Cell.bump(cells[at]) : exports.Cell.$drop(...cells.splice(at, 1));
  };
}
