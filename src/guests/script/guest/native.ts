/** What may be passed to a native. Bytes go as a whole `ArrayBuffer`. */
export type NativeArgument = string | number | ArrayBuffer | undefined;

/** build.js wraps the prelude in a function with this parameter, which keeps it out of a script's reach. */
declare const __native: (name: string, ...args: NativeArgument[]) => unknown;

/** Calls a function of the table in `worker/natives.ts`. It gives a string, a number, a `Uint8Array` or nothing. */
export const native = __native;
