import { ActorError, messageOf } from '../../protocol/errors.js';
import { UnexpectedEnd } from '../binary/reader.js';
import { readSections } from '../binary/sections.js';

/** How V8 words its refusal of features that it knows but has switched off, or that came after it. */
const FEATURES: readonly [message: RegExp, feature: string][] = [
  // Node 20 knows some bytes by early drafts: exnref as `noexternref`, typed references as string types.
  [
    /exnref|invalid opcode 0x(1f|0?a)\b|invalid value type (0x69\b|'noexternref')/i,
    'exception handling with exnref',
  ],
  [/wasm-gc|unknown type form: (78|79|80|94|95)\b|invalid opcode 0xfb/i, 'garbage collection (GC)'],
  [/typed.funcref|invalid value type (0x(40|63|64)\b|'string(ref|view_wtf8)')/, 'typed function references'],
  [
    /multi.memory|multiple memories|at most one memory|memory count of \d+ exceeds internal limit of 1\b/i,
    'multiple memories',
  ],
  [/relaxed.simd|opcode 0xfd1[01][\da-f]\b/i, 'relaxed SIMD'],
  [/extended.const|i(32|64)\.(add|sub|mul) is not allowed in constant/, 'extended constant expressions'],
  [/table64|invalid (table elements|element count) limits flags/, '64-bit tables'],
];

/** Turns the engine's refusal of a binary into an error that says which kind of fault it has. */
export function diagnose(label: string, bytes: Uint8Array, cause: unknown): ActorError {
  const reason = messageOf(cause).replace(/^WebAssembly\.\w+\(\): /, '');
  if (isCutOff(bytes)) {
    const message = `${label} is cut off after ${bytes.length} bytes. Copy, download or build it again.`;
    return new ActorError('invalid_wasm', message, { cause });
  }
  const feature =
    FEATURES.find(([message]) => message.test(reason))?.[1] ??
    /--experimental-wasm-([\w-]+)/.exec(reason)?.[1];
  if (feature) {
    const message =
      `${label} uses ${feature}, which this version of Node lacks (${reason}). ` +
      'Use a newer Node, or build the module without it.';
    return new ActorError('unsupported_feature', message, { cause });
  }
  return new ActorError('invalid_wasm', `${label} is not valid WebAssembly: ${reason}`, { cause });
}

function isCutOff(bytes: Uint8Array): boolean {
  try {
    const { function: declared, code, dataCount, data } = readSections(bytes);
    // A cut between two sections shows as a missing section that an earlier one announced.
    return Boolean((declared?.[0] && !code) || (dataCount?.[0] && !data));
  } catch (error) {
    return error instanceof UnexpectedEnd;
  }
}
