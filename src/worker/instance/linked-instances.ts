import type { GuestFunction } from '../../guests/common/worker/builtin.js';
import { ActorError } from '../../protocol/errors.js';
import {
  DROP_HELPER,
  externName,
  FUEL_GLOBAL,
  GROWTH_GLOBAL,
  Growth,
  type Layout,
  type LinkedInstance,
  PAGE_BYTES,
  PROBE_HELPER,
  REFERENCE_HELPER,
  ROOM_HELPER,
} from '../../protocol/layout.js';
import { type LinkedModule, type LinkedPart, ROOM_TABLE } from '../../protocol/linked.js';

/** The binary, in hex, of `(module (func (export "room") (import "" "room") (result i64)))`. */
const ROOM_MODULE = '0061736d010000000105016000017e0209010004726f6f6d000007080104726f6f6d0000';

let roomModule: WebAssembly.Module | undefined;

/** Wraps a function as a WebAssembly function, since a table takes no other. */
function toTableEntry(room: () => bigint): unknown {
  roomModule ??= new WebAssembly.Module(Buffer.from(ROOM_MODULE, 'hex'));
  return new WebAssembly.Instance(roomModule, { '': { room } }).exports.room;
}

/** A core instance: its place in the layout, and the exports of its rewritten module. */
interface Member extends LinkedInstance {
  readonly own: WebAssembly.Exports;
}

/** The core instances of a linked program, which together offer the exports and helpers of one rewritten module. */
export class LinkedInstances {
  readonly exports: WebAssembly.Exports;
  readonly #layout: Layout;
  readonly #members: Member[] = [];
  /** The combined index of each function reference of the members that have been searched so far. */
  readonly #indices = new Map<unknown, number>();
  /** The members that are still to be searched, with the smallest last. */
  readonly #unsearched: Member[];

  /** Makes all instances. No guest code runs. `hostFunctions` are the imports of the combined layout. */
  constructor({ parts, metered, sharedPages }: LinkedModule, layout: Layout, hostFunctions: object) {
    this.#layout = layout;
    const combined: Record<string, unknown> = { ...hostFunctions };
    if (metered) combined[FUEL_GLOBAL] = new WebAssembly.Global({ value: 'i64', mutable: true }, 0n);
    const initializers: GuestFunction[] = [];
    for (const [position, part] of parts.entries()) {
      const own = instantiate(part, position, combined);
      for (const [name, combinedName] of part.exports) combined[combinedName] ??= own[name];
      for (const name of part.initializers) initializers.push(own[name] as GuestFunction);
      this.#members.push({ ...(layout.linked?.[position] as LinkedInstance), own });
    }
    combined[externName('function', layout.start as number)] = () => {
      for (const initialize of initializers) initialize();
    };
    combined[PROBE_HELPER] = this.#dispatch(PROBE_HELPER, 'segments');
    combined[DROP_HELPER] = this.#dispatch(DROP_HELPER, 'segments');
    combined[REFERENCE_HELPER] = this.#dispatch(REFERENCE_HELPER, 'references');
    combined[GROWTH_GLOBAL] = this.#combineGrowth();
    if (sharedPages !== undefined) combined[ROOM_HELPER] = this.#shareCap(sharedPages, combined);
    this.exports = combined as WebAssembly.Exports;
    const sizeOf = ({ references }: Member) => references.end - references.start;
    this.#unsearched = this.#members.toSorted((a, b) => sizeOf(b) - sizeOf(a));
  }

  /**
   * The combined index of a function in a table or a global. Its `name` does not say which instance it is from, so it is
   * found by identity. Small instances are searched first, as the engine makes an object for each reference that is read.
   */
  indexOfFunction(func: unknown): number | undefined {
    while (!this.#indices.has(func)) {
      const member = this.#unsearched.at(-1);
      if (!member) return undefined;
      const { start, end } = member.references;
      for (let position = start; position < end; position++) {
        const reference = (member.own[REFERENCE_HELPER] as GuestFunction)(position - start);
        if (!this.#indices.has(reference))
          this.#indices.set(reference, this.#layout.hidden.functions[position] as number);
      }
      this.#unsearched.pop();
    }
    return this.#indices.get(func);
  }

  /** Makes a helper that takes a combined position, and calls the helper of the instance whose range holds it. */
  #dispatch(helper: string, range: 'segments' | 'references'): (position: number) => unknown {
    return (position) => {
      const member = this.#members.find((each) => position < each[range].end) as Member;
      return (member.own[helper] as GuestFunction)(position - member[range].start);
    };
  }

  /** Makes one `GROWTH_GLOBAL` of those that the instances have. It reads as the gravest of their outcomes. */
  #combineGrowth(): { value: number } | undefined {
    const globals = this.#members.flatMap(({ own }) => (own[GROWTH_GLOBAL] as WebAssembly.Global) ?? []);
    if (globals.length === 0) return undefined;
    return {
      get value() {
        return Math.max(Growth.Fine, ...globals.map(({ value }) => value as number));
      },
      set value(outcome) {
        for (const global of globals) global.value = outcome;
      },
    };
  }

  /** Makes the `ROOM_HELPER`, and gives it to the instances that grow a memory. */
  #shareCap(pages: number, combined: Record<string, unknown>): () => bigint {
    const memories = this.#layout.memories.map(
      (_, index) => combined[externName('memory', index)] as WebAssembly.Memory,
    );
    const room = () =>
      BigInt(memories.reduce((left, { buffer }) => left - buffer.byteLength / PAGE_BYTES, pages));
    const entry = toTableEntry(room);
    for (const { own } of this.#members) (own[ROOM_TABLE] as WebAssembly.Table | undefined)?.set(0, entry);
    return room;
  }
}

function instantiate(
  { module, imports }: LinkedPart<WebAssembly.Module>,
  position: number,
  combined: Record<string, unknown>,
): WebAssembly.Exports {
  const given = Object.fromEntries(imports.map(([name, combinedName]) => [name, combined[combinedName]]));
  try {
    return new WebAssembly.Instance(module, { '': given as WebAssembly.ModuleImports }).exports;
  } catch (error) {
    if (!(error instanceof WebAssembly.LinkError)) throw error;
    const reason = error.message.replace(/^WebAssembly\.Instance\(\): /, '');
    throw new ActorError('link_failed', `Cannot link core instance ${position}: ${reason}`);
  }
}
