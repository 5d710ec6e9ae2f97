import { setFlagsFromString } from 'node:v8';
import { messageOf } from '../../protocol/errors.js';
import { diagnose } from '../../wasm/parse/diagnose.js';

/** The features that only Node 20 needs a flag for, each with how V8 words its refusal. */
const FLAGS: readonly [refusal: RegExp, flag: string][] = [
  [/--experimental-wasm-memory64/, '--experimental-wasm-memory64'],
  [/extended.const|i(32|64)\.(add|sub|mul) is not allowed in constant/, '--experimental-wasm-extended-const'],
];

/**
 * Has the engine validate a core module, and rejects with an error that says which kind of fault it has. Flags are set
 * on demand, since a change of flags slows the start of threads.
 */
export async function validate(label: string, bytes: Uint8Array<ArrayBuffer>): Promise<void> {
  let untried = process.versions.node.startsWith('20.') ? FLAGS : [];
  for (;;) {
    try {
      await WebAssembly.compile(bytes);
      return;
    } catch (cause) {
      const needed = untried.find(([refusal]) => refusal.test(messageOf(cause)));
      if (!needed) throw diagnose(label, bytes, cause);
      setFlagsFromString(needed[1]);
      untried = untried.filter((each) => each !== needed);
    }
  }
}
