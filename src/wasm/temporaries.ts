import type { Additions } from './additions.js';
import { type Locals, MAX_LOCALS } from './locals.js';
import { Op } from './opcodes.js';
import { Reader } from './reader.js';
import { CODES, MUTABLE } from './types.js';
import { Writer } from './writer.js';

type TemporaryType = 'f32' | 'f64' | 'v128';

/** A local or a global, as the instructions that read and write it. */
export interface Variable {
  readonly get: number;
  readonly set: number;
  readonly index: number;
}

export const localVariable = (index: number): Variable => ({ get: Op.LocalGet, set: Op.LocalSet, index });

const ZEROS = { f32: [Op.F32Const, 4], f64: [Op.F64Const, 8], v128: [Op.V128Const, 16] } as const;

/** Gives a pass variables for values that it keeps for a few instructions, with no call in between. */
export class Temporaries {
  readonly #additions: Additions;
  readonly #globals = new Map<string, Variable>();

  constructor(additions: Additions) {
    this.#additions = additions;
  }

  /**
   * Writes the local declarations of `body` with one more for each of `types`, and gives the new variables.
   * A function that has no room for more locals gets globals.
   */
  declare(code: Writer, body: Uint8Array, locals: Locals, types: readonly TemporaryType[]): Variable[] {
    if (locals.count + types.length > MAX_LOCALS) {
      code.copy(body, 0, locals.codeStart);
      return types.map((type, position) => this.#global(type, position));
    }
    const groups = new Reader(body);
    code.uint(groups.uint() + types.length).copy(body, groups.offset, locals.codeStart);
    for (const type of types) code.uint(1).byte(CODES[type]);
    return types.map((_, position) => localVariable(locals.count + position));
  }

  #global(type: TemporaryType, position: number): Variable {
    const key = `${type} ${position}`;
    let variable = this.#globals.get(key);
    if (!variable) {
      const [constant, bytes] = ZEROS[type];
      const entry = new Writer().byte(CODES[type]).byte(MUTABLE).op(constant).raw(new Uint8Array(bytes));
      const index = this.#additions.add('global', entry.op(Op.End));
      variable = { get: Op.GlobalGet, set: Op.GlobalSet, index };
      this.#globals.set(key, variable);
    }
    return variable;
  }
}
