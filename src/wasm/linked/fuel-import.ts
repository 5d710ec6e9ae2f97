import { FUEL_GLOBAL } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import { append, entriesOf, mapBodies, type Sections } from '../binary/sections.js';
import { CODES, KINDS, MUTABLE, readGlobalType, readKind, readTableDefinition } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import { readDataEntry, readElementEntry } from './segments.js';

/** A decoder that copies what it reads, with other indices for globals. Call `flush` at the end. */
class GlobalRenumberer extends Decoder {
  readonly #source: Uint8Array;
  readonly #output: BinaryWriter;
  readonly #renumber: (global: number) => number;
  #copied = 0;

  constructor(source: Uint8Array, output: BinaryWriter, renumber: (global: number) => number) {
    super(source);
    this.#source = source;
    this.#output = output;
    this.#renumber = renumber;
  }

  override next(): number {
    const from = this.offset;
    const op = super.next();
    if (op === Op.GlobalGet || op === Op.GlobalSet) {
      this.#output.copy(this.#source, this.#copied, from).op(op, this.#renumber(this.first));
      this.#copied = this.offset;
    }
    return op;
  }

  flush(): BinaryWriter {
    return this.#output.copy(this.#source, this.#copied, this.#source.length);
  }
}

function readGlobal(decoder: Decoder): Uint8Array {
  const from = decoder.offset;
  readGlobalType(decoder);
  decoder.constant();
  return decoder.since(from);
}

/**
 * Turns the fuel counter that the meter has defined into an import, so that all instances draw on one. Imports take
 * the lowest indices, so this last pass moves each global that is defined before the counter up by one. Exports keep
 * their names.
 */
export function importFuelCounter(sections: Sections, importedGlobals: number): Sections {
  const exports = entriesOf(sections.export, (entry) => ({
    name: entry.name(),
    kind: readKind(entry),
    index: entry.uint(),
  }));
  const counter = exports.find(({ name }) => name === FUEL_GLOBAL)?.index as number;
  const renumber = (global: number) => {
    if (global === counter) return importedGlobals;
    return global >= importedGlobals && global < counter ? global + 1 : global;
  };
  const inConstants = (section: Uint8Array | undefined, readEntry: (decoder: Decoder) => unknown) => {
    if (!section) return undefined;
    const decoder = new GlobalRenumberer(section, new BinaryWriter(section.length), renumber);
    decoder.vector(() => readEntry(decoder));
    return decoder.flush().finish();
  };
  const others = entriesOf(sections.global, readGlobal).toSpliced(counter - importedGlobals, 1);
  const entry = new BinaryWriter().name('').name(FUEL_GLOBAL).byte(KINDS.indexOf('global'));
  return {
    ...sections,
    import: append(sections.import, [entry.byte(CODES.i64).byte(MUTABLE).finish()]),
    table: inConstants(sections.table, (decoder) => readTableDefinition(decoder)),
    global: inConstants(append(undefined, others), readGlobal),
    export: append(
      undefined,
      exports.map(({ name, kind, index }) =>
        new BinaryWriter()
          .name(name)
          .byte(KINDS.indexOf(kind))
          .uint(kind === 'global' ? renumber(index) : index)
          .finish(),
      ),
    ),
    element: inConstants(sections.element, readElementEntry),
    data: inConstants(sections.data, readDataEntry),
    code: mapBodies(sections.code, (body, code) => {
      const decoder = new GlobalRenumberer(body, code, renumber);
      decoder.locals();
      while (decoder.remaining > 0) decoder.next();
      decoder.flush();
    }),
  };
}
