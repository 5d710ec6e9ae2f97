import { unsupportedGc } from './core-types.js';
import { invalid, unknownCode, unsupported, unsupportedAsync } from './errors.js';
import type { ComponentReader } from './reader.js';
import type { Canon, OptionsSyntax } from './syntax.js';

const ENCODINGS = ['utf8', 'utf16', 'latin1+utf16'] as const;
const INDEX_OPTIONS: Record<number, 'memory' | 'realloc' | 'postReturn'> = {
  3: 'memory',
  4: 'realloc',
  5: 'postReturn',
};
const RESOURCE_BUILTINS = { 2: 'resource.new', 3: 'resource.drop', 4: 'resource.rep' } as const;

const isAsyncBuiltin = (code: number) => code >= 0x05 && code <= 0x25 && code !== 0x07 && code !== 0x08;
const isThreadBuiltin = (code: number) => (code >= 0x26 && code <= 0x2d) || (code >= 0x40 && code <= 0x42);

function readOptions(reader: ComponentReader): OptionsSyntax {
  const options: OptionsSyntax = {};
  const set = <K extends keyof OptionsSyntax>(option: K, value: OptionsSyntax[K]) => {
    if (option in options) throw invalid(`the canonical option ${option} is given twice`);
    options[option] = value;
  };
  reader.vector(() => {
    const code = reader.byte();
    const encoding = ENCODINGS[code];
    const option = INDEX_OPTIONS[code];
    if (encoding) set('encoding', encoding);
    else if (option) set(option, reader.u32());
    else if (code === 6 || code === 7) throw unsupportedAsync('an async lift or lower');
    else if (code === 8 || code === 9) throw unsupportedGc();
    else throw unknownCode('canonical option', code);
  });
  return options;
}

/** Reads an entry of the canon section. */
export function readCanon(reader: ComponentReader): Canon {
  const code = reader.byte();
  if (code === 0 || code === 1) {
    reader.expect(0, 'sort to lift or lower');
    const func = reader.u32();
    const options = readOptions(reader);
    return code === 0
      ? { kind: 'lift', func, options, type: reader.u32() }
      : { kind: 'lower', func, options };
  }
  if (code === 2 || code === 3 || code === 4) return { kind: RESOURCE_BUILTINS[code], type: reader.u32() };
  if (isAsyncBuiltin(code)) throw unsupportedAsync('a built-in for tasks, streams or futures');
  if (isThreadBuiltin(code)) throw unsupported('threads', 'Build it for a target without threads.');
  throw unknownCode('canonical built-in', code);
}
