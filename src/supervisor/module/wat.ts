import { isUtf8 } from 'node:buffer';
import type loadWabt from 'wabt';
import { encodingOf } from '../../io/text.js';
import { ActorError, messageOf } from '../../protocol/errors.js';
import { notAModule } from '../../wasm/parse/identify.js';
import type { Loaded } from './source.js';
import { addMemoryIndices, hasSeveralMemories } from './wat-data.js';
import { findTooDeep } from './wat-depth.js';

type Wabt = Awaited<ReturnType<typeof loadWabt>>;

// All of wabt's features are enabled, so that it is the engine that reports what this Node lacks.
const FEATURES = {
  annotations: true,
  exceptions: true,
  extended_const: true,
  function_references: true,
  gc: true,
  memory64: true,
  multi_memory: true,
  relaxed_simd: true,
  tail_call: true,
  threads: true,
};

const STARTS_AS_WAT = /^\s*(;;|\(;|\(\s*(?!component\b)[a-z@])/;
const UNDECODABLE = '\ufffd';

// wabt recurses on a small stack that nothing guards. From about 145 levels it crashes or never returns.
const MAX_DEPTH = 128;

let assembler: Promise<Wabt> | undefined;

/**
 * Assembles WAT text in any encoding that editors use. Input that is not WAT gets an error that says what it
 * is.
 */
export async function assemble({ bytes, label }: Loaded): Promise<Uint8Array<ArrayBuffer>> {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  if (!STARTS_AS_WAT.test(text)) throw notAModule(label, bytes, text);
  const tooDeep = findTooDeep(text, MAX_DEPTH);
  if (tooDeep !== undefined) {
    const message =
      `${label} nests deeper than ${MAX_DEPTH} levels at line ${lineAt(text, tooDeep)}, the limit for WAT. ` +
      'Convert it to a binary with wat2wasm.';
    throw new ActorError('limit_exceeded', message);
  }

  const binary = await translate(label, text);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    // Characters of an unknown code page are harmless in comments. If replacing them leaves the binary the
    // same, they were all in comments.
    const other = await translate(label, text.replaceAll(UNDECODABLE, '?'));
    if (Buffer.compare(binary, other) !== 0) {
      const line = lineAt(text, text.indexOf(UNDECODABLE));
      throw new ActorError('invalid_wasm', `${label} is not UTF-8, first at line ${line}. Save it as UTF-8.`);
    }
  }
  return binary;
}

const lineAt = (text: string, offset: number) => text.slice(0, offset).split('\n').length;

async function loadAssembler(): Promise<Wabt> {
  try {
    const { default: create } = await import('wabt');
    // The factory takes Emscripten's options, which its types leave out. By default it prints when it fails.
    return await (create as (options: object) => Promise<Wabt>)({ print() {}, printErr() {} });
  } catch (cause) {
    assembler = undefined;
    throw new ActorError('limit_exceeded', `The WAT assembler could not start: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function validate(module: ReturnType<Wabt['parseWat']>): void {
  const check = module.validate.bind(module) as (features: object) => void;
  try {
    check(FEATURES);
  } catch {
    // With typed references on, wabt does not take `ref.func` for a funcref.
    check({ ...FEATURES, function_references: false });
  }
}

/** Whether this version of wabt has the fault that `addMemoryIndices` repairs. */
function omitsMemoryIndices(wabt: Wabt): boolean {
  const sizeWith = (memory: number) => {
    const module = wabt.parseWat(
      'wat',
      `(memory 0) (memory 0) (data (memory ${memory}) (i32.const 0))`,
      FEATURES,
    );
    try {
      return module.toBinary({}).buffer.length;
    } finally {
      module.destroy();
    }
  };
  return sizeWith(1) === sizeWith(0);
}

async function translate(label: string, text: string): Promise<Uint8Array<ArrayBuffer>> {
  assembler ??= loadAssembler();
  const current = assembler;
  const wabt = await current;
  if (current !== assembler) return translate(label, text);
  try {
    // The text is passed as bytes, since wabt treats a string as ASCII.
    const module = wabt.parseWat('wat', new TextEncoder().encode(text), FEATURES);
    try {
      validate(module);
      const binary = module.toBinary({ write_debug_names: true }).buffer.slice();
      const needsRepair = hasSeveralMemories(binary) && omitsMemoryIndices(wabt);
      return needsRepair ? addMemoryIndices(binary, module.toText({})) : binary;
    } finally {
      module.destroy();
    }
  } catch (cause) {
    const [, line, column, fault] = /^wat:(\d+):(\d+): error: (.*)/m.exec(messageOf(cause)) ?? [];
    if (fault) {
      const message = `${label} has an error at line ${line}, column ${column}: ${fault.slice(0, 300)}`;
      throw new ActorError('invalid_wasm', message, { cause });
    }
    // wabt is itself a wasm instance, whose memory cannot be trusted after a crash.
    assembler = undefined;
    const message = `${label} could not be assembled (${messageOf(cause)}). Convert it to a binary with wat2wasm.`;
    throw new ActorError('invalid_wasm', message, { cause });
  }
}
