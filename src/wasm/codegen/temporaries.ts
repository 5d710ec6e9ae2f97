import { Op } from '../binary/opcodes.js';
import { BinaryReader } from '../binary/reader.js';
import { CODES, MUTABLE } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from './additions.js';
import { type Locals, MAX_LOCALS } from './locals.js';

/** For each type, its `const` instruction and the length of an operand of zeros. */
const ZEROS = {
  i32: [Op.I32Const, 1],
  i64: [Op.I64Const, 1],
  f32: [Op.F32Const, 4],
  f64: [Op.F64Const, 8],
  v128: [Op.V128Const, 16],
} as const;

type TemporaryType = keyof typeof ZEROS;

/** A local or a global, as the instructions that read and write it. */
export interface Variable {
  readonly get: number;
  readonly set: number;
  readonly index: number;
}

export const localVariable = (index: number): Variable => ({ get: Op.LocalGet, set: Op.LocalSet, index });

/** The variables that a pass adds to one function. */
export interface TemporaryScope {
  /** The variable of this type and name, which is added on first use. */
  variable(type: TemporaryType, name?: string): Variable;
  /** Writes the function's local declarations, with those that have been added. */
  writeDeclarations(code: BinaryWriter): void;
}

/**
 * Allocates temporary variables for a pass. They are locals, but a function that has no room for more locals
 * gets globals, which all such functions share. So only a constant may be kept in a temporary across a call.
 */
export class TemporaryVariables {
  readonly #additions: Additions;
  readonly #globals = new Map<string, Variable>();

  constructor(additions: Additions) {
    this.#additions = additions;
  }

  scopeFor(body: Uint8Array, locals: Locals): TemporaryScope {
    const variables = new Map<string, Variable>();
    const added: TemporaryType[] = [];
    return {
      variable: (type, name) => {
        const key = name === undefined ? type : `${type} ${name}`;
        let variable = variables.get(key);
        if (variable) return variable;
        const index = locals.count + added.length;
        if (index < MAX_LOCALS) added.push(type);
        variable = index < MAX_LOCALS ? localVariable(index) : this.#global(type, key);
        variables.set(key, variable);
        return variable;
      },
      writeDeclarations(code) {
        const groups = new BinaryReader(body);
        code.uint(groups.uint() + added.length).copy(body, groups.offset, locals.codeStart);
        for (const type of added) code.uint(1).byte(CODES[type]);
      },
    };
  }

  #global(type: TemporaryType, key: string): Variable {
    let variable = this.#globals.get(key);
    if (!variable) {
      const [constant, bytes] = ZEROS[type];
      const entry = new BinaryWriter()
        .byte(CODES[type])
        .byte(MUTABLE)
        .op(constant)
        .raw(new Uint8Array(bytes));
      const index = this.#additions.add('global', entry.op(Op.End));
      variable = { get: Op.GlobalGet, set: Op.GlobalSet, index };
      this.#globals.set(key, variable);
    }
    return variable;
  }
}
