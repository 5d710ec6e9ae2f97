import { startForTest } from '../../support.js';

/** The source of a script that has `host` imported. The import is on the first line, so no line number moves. */
export const scriptOf = (text) => ({ script: `import { host } from 'wasm-actors/guest'; ${text}` });

export const startScript = (text, options) => startForTest(scriptOf(text), options);

/** A script whose `run(code, ...args)` runs the body of an async function. Tests share it, and so its start. */
export const INTERPRETER = scriptOf(`
  const AsyncFunction = (async () => {}).constructor;
  export const run = (code, ...args) => new AsyncFunction('host', 'args', code)(host, args);
  export const echo = (value) => value;
`);
