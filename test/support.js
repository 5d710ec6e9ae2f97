import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { ActorError, start } from 'wasm-actors';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Starts an actor that is stopped when the current test ends. */
export async function startForTest(source, options) {
  const actor = await start(source, options);
  onTestFinished(() => actor.stop());
  return actor;
}

/** Asserts that `promise` rejects with an ActorError of `code`, and returns that error. */
export async function failsWith(code, promise) {
  const outcome = await promise.then(
    (value) => ({ resolvedTo: value }),
    (error) => error,
  );
  expect(outcome).toBeInstanceOf(ActorError);
  expect(outcome.code, outcome.message).toBe(code);
  return outcome;
}

/**
 * Runs `body` as an ES module in a new process, with `start` imported and `input` defined.
 * Resolves to `{ code, stdout, stderr }`; `code` is a signal's name if the process had to be killed.
 */
export function runScript(
  body,
  { input, flags = [], env, launcher = [], node = process.execPath, timeoutMs = 40_000 } = {},
) {
  const script = `import { start } from 'wasm-actors';\nconst input = ${JSON.stringify(input)};\n${body}`;
  const [file, ...args] = [...launcher, node, ...flags, '--input-type=module', '-e', script];
  const options = { cwd: root, env: { ...process.env, ...env }, timeout: timeoutMs, killSignal: 'SIGKILL' };
  return new Promise((resolve) => {
    execFile(file, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
    );
  });
}

/** Runs a script that must exit cleanly, and returns the JSON it printed. */
export async function scriptOutput(body, options) {
  const { code, stdout, stderr } = await runScript(body, options);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** A promise with its `resolve` beside it, to hold a handler until the test lets it go. */
export function deferred() {
  let resolve;
  const promise = new Promise((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}
