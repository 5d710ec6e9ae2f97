import { type Import, type SideModuleLayout, type Signature, signatureOf } from '../../../protocol/layout.js';
import { showSignature, toAddress, type Value } from '../../../protocol/values.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import type { GuestInstance } from '../../common/worker/instance.js';
import { FixedAddress } from './runtime.js';

/** The dynamic linker for a side module that runs alone. The module's symbols resolve to its own exports. */
export class SideModuleLinker {
  readonly #guest: GuestInstance;
  readonly #side: SideModuleLayout;
  readonly #weak: ReadonlySet<string>;
  readonly #settings: ReadonlyMap<string, number>;
  readonly #variables: ReadonlyMap<string, number>;
  /** The `GOT.mem` imports that wait for the value of an exported global. */
  readonly #pending: [entry: number, exported: number][] = [];
  readonly #importedFunctions: number;

  constructor(guest: GuestInstance, side: SideModuleLayout) {
    const { stackTop, memoryBase, tableBase, heapBase } = side;
    this.#guest = guest;
    this.#side = side;
    this.#weak = new Set(side.weak);
    this.#importedFunctions = guest.layout.imports.filter(({ kind }) => kind === 'function').length;
    this.#settings = new Map(
      Object.entries({
        __stack_pointer: stackTop,
        __memory_base: memoryBase,
        __table_base: tableBase,
        __table_base32: tableBase,
        // These belong to the older form of side module, whose stack grows upward.
        memoryBase,
        tableBase,
        gb: memoryBase,
        fb: tableBase,
        STACKTOP: FixedAddress.end,
        STACK_MAX: stackTop,
        ABORT: 0,
        DYNAMICTOP_PTR: FixedAddress.heapTop,
        tempDoublePtr: FixedAddress.double,
      }),
    );
    this.#variables = new Map(
      Object.entries({
        __THREW__: FixedAddress.threw,
        __threwValue: FixedAddress.threwValue,
        __heap_base: heapBase,
        __stack_high: stackTop,
        __stack_low: FixedAddress.end,
      }),
    );
  }

  /**
   * Links an import to the module's own export of that name. A definition that another module could replace, such as
   * a C++ template, is both exported and imported.
   */
  func({ name }: Import, signature: Signature): GuestFunction | undefined {
    const guest = this.#guest;
    const own = guest.find('function', name);
    if (own === undefined || own < this.#importedFunctions) return undefined;
    if (showSignature(signatureOf(guest.layout, own)) !== showSignature(signature)) return undefined;
    return (...args) => guest.func(own)(...args);
  }

  global({ module, name, index }: Import, mutable: boolean): number | undefined {
    if (module === 'env') return this.#settings.get(name);
    const missing = this.#weak.has(name) ? 0 : undefined;
    if (module === 'GOT.func') return this.#side.pointers.get(name)?.slot ?? missing;
    if (module !== 'GOT.mem') return undefined;
    const exported = this.#guest.find('global', name);
    if (exported === undefined || !mutable) return this.#variables.get(name) ?? missing;
    this.#pending.push([index, exported]);
    return 0;
  }

  /**
   * Fills in the addresses of exported variables. It is called when the instance exists, before any of its code
   * runs.
   */
  attach(): void {
    const guest = this.#guest;
    for (const [entry, exported] of this.#pending) {
      const address = this.#side.memoryBase + toAddress(guest.global(exported).value as Value);
      guest.global(entry).value = guest.layout.globals[entry]?.type === 'i64' ? BigInt(address) : address;
    }
  }
}
