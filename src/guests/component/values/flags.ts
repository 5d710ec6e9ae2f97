/* A set of flags is an object of booleans in JavaScript, and up to 32 bits elsewhere. */

export function flagsToBits(keys: readonly string[], flags: Record<string, unknown>): number {
  let bits = 0;
  for (let at = 0; at < keys.length; at++) if (flags[keys[at] as string] === true) bits |= 1 << at;
  return bits;
}

export function flagsFromBits(keys: readonly string[], bits: number): Record<string, boolean> {
  const flags: Record<string, boolean> = {};
  for (let at = 0; at < keys.length; at++) flags[keys[at] as string] = (bits & (1 << at)) !== 0;
  return flags;
}
