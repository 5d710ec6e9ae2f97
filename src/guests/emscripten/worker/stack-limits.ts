import { Rules } from '../../../protocol/setup.js';
import { FixedAddress, type Runtime } from './runtime.js';

/** The fuel for setting the limits, which is far more than those three short functions need. */
const FUEL = 100_000n;

/** The export through which a build with `-sASSERTIONS=2` or `-sSTACK_OVERFLOW_CHECK=2` learns its limits. */
const setterOf = (runtime: Runtime) =>
  runtime.guest.setup.rules === Rules.First ? undefined : runtime.exported('__set_stack_limits');

/**
 * Tells a build with stack checks where its stack lies. Until then both limits are 0, and every frame counts as an
 * overflow.
 */
export function setStackLimits(runtime: Runtime): void {
  const set = setterOf(runtime);
  if (!set) return;
  const { side } = runtime.guest.layout;
  const base = side ? side.stackTop : runtime.exported('emscripten_stack_get_base')?.();
  const end = side ? FixedAddress.end : runtime.exported('emscripten_stack_get_end')?.();
  if (base !== undefined && end !== undefined) set(base, end);
}

/** Sets the limits after a restore, if the snapshot was taken under the first rules and so lacks them. */
export function repairStackLimits(runtime: Runtime): void {
  if (!setterOf(runtime)) return;
  const { guest } = runtime;
  const { fuelCounter } = guest;
  // The limits are globals without names. Those that the snapshot did set keep their values.
  const integers = guest.layout.globals.flatMap(({ type, mutable }, index) =>
    mutable && (type === 'i32' || type === 'i64') ? [guest.global(index)] : [],
  );
  const kept = [...integers.filter(({ value }) => value), ...(fuelCounter ? [fuelCounter] : [])];
  const values = kept.map(({ value }) => value);
  if (fuelCounter) fuelCounter.value = FUEL;
  try {
    setStackLimits(runtime);
  } finally {
    for (const [at, global] of kept.entries()) global.value = values[at];
  }
}
