/** build.js replaces this name by a string, which is the bundle of `guest/prelude.ts`. */
declare const BUNDLED_PRELUDE: string;

/** A classic script, whose completion value is a function. That takes `native`, and gives `dispatch`. */
export const preludeText: string = BUNDLED_PRELUDE;
