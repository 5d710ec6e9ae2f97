/**
 * The versions of all that a guest can observe of its host. A journal is replayed under the rules that it was
 * written under, so a change that a guest could notice applies only from a new version on.
 */
export const Rules = { First: 1, Current: 2 } as const;
export type Rules = (typeof Rules)[keyof typeof Rules];
