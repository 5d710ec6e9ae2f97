import type { ExternKind, Layout } from '../../protocol/layout.js';
import { Op } from '../binary/opcodes.js';
import { append, countOf, type Sections } from '../binary/sections.js';
import { CODES, FUNC, KINDS } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';

type Named = keyof typeof CODES;
type Extended = 'type' | 'function' | 'table' | 'memory' | 'global' | 'export' | 'element' | 'code';

/**
 * Collects the entries that passes add to a module. They are appended to their sections, so no existing index
 * moves.
 */
export class Additions {
  readonly #entries = new Map<Extended, Uint8Array[]>();
  readonly #counts: Record<Extended, number>;
  readonly #types = new Map<string, number>();

  constructor(sections: Sections, layout: Layout) {
    this.#counts = {
      type: layout.types.length,
      function: layout.functions.length,
      table: layout.tables.length,
      memory: layout.memories.length,
      global: layout.globals.length,
      element: countOf(sections.element),
      export: 0,
      code: 0,
    };
  }

  /** Adds an encoded entry, and gives its index. */
  add(section: Extended, entry: BinaryWriter): number {
    const entries = this.#entries.get(section) ?? [];
    this.#entries.set(section, entries);
    entries.push(entry.finish());
    return this.#counts[section]++;
  }

  /** Adds a function whose only locals are its parameters, and gives its index. */
  func(params: readonly Named[], results: readonly Named[], write: (code: BinaryWriter) => void): number {
    const body = new BinaryWriter().uint(0);
    write(body);
    this.add('code', new BinaryWriter().sized(body.op(Op.End).finish()));
    return this.add('function', new BinaryWriter().uint(this.type(params, results)));
  }

  export(name: string, kind: ExternKind, index: number): void {
    this.add('export', new BinaryWriter().name(name).byte(KINDS.indexOf(kind)).uint(index));
  }

  applyTo(sections: Sections): Sections {
    const extended = [...this.#entries].map(([name, entries]) => [name, append(sections[name], entries)]);
    return { ...sections, ...Object.fromEntries(extended) };
  }

  /** Gives the index of an added function type. */
  type(params: readonly Named[], results: readonly Named[]): number {
    const key = `${params}:${results}`;
    const encode = (types: readonly Named[]) => Uint8Array.from(types, (type) => CODES[type]);
    const index =
      this.#types.get(key) ??
      this.add('type', new BinaryWriter().byte(FUNC).sized(encode(params)).sized(encode(results)));
    this.#types.set(key, index);
    return index;
  }
}
