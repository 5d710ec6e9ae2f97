import { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import type { Locals } from '../codegen/locals.js';
import { type BasicBlock, ControlGraph } from './control-graph.js';
import { type Effect, effectOf, Format, Role } from './float-ops.js';
import {
  type Check,
  FloatValue,
  isMisread,
  NUMBER,
  OPAQUE,
  PAYLOAD,
  placeChecks,
  spreadOrigins,
} from './nan-values.js';

/** How many edges the analysis may follow for each byte of a function. This keeps the pass linear. */
const EDGES_PER_BYTE = 2;

/**
 * Finds where the results of a function's arithmetic need a check, by following them through the operand
 * stack and the locals to where their bits can be seen. Gives `undefined` if that would take too long.
 */
export function findChecks(body: Uint8Array, locals: Locals): Check[] | undefined {
  return new NanFlow(body, locals).run();
}

class NanFlow {
  readonly #body: Uint8Array;
  readonly #locals: Locals;
  readonly #graph = new ControlGraph();
  readonly #values: FloatValue[] = [];
  /** The top of the operand stack. Whatever lies below it is opaque. */
  readonly #stack: FloatValue[] = [];
  readonly #observed: FloatValue[] = [];
  /** Vectors that are read as floats, with the format that they are read in. */
  readonly #reads: [FloatValue, number][] = [];
  /** For each block, the latest value of the locals that it has read or written. */
  readonly #latest = new Map<BasicBlock, Map<number, FloatValue>>();
  /** The values that locals have on entry to a block, until they are joined to its predecessors. */
  readonly #unresolved: [FloatValue, BasicBlock, number][] = [];

  constructor(body: Uint8Array, locals: Locals) {
    this.#body = body;
    this.#locals = locals;
  }

  run(): Check[] | undefined {
    const code = new Decoder(this.#body);
    code.offset = this.#locals.codeStart;
    while (code.remaining > 0) this.#step(code);
    if (!this.#resolveLocals()) return undefined;
    spreadOrigins(this.#values);
    for (const [value, format] of this.#reads) if (isMisread(value, format)) this.#observe(value);
    return placeChecks(this.#observed);
  }

  #step(code: Decoder): void {
    const from = code.offset;
    const op = code.next();
    const effect = effectOf(op);
    const stack = this.#stack;
    const { first: local, offset } = code;
    if (effect) {
      this.#apply(effect, offset);
      return;
    }
    switch (op) {
      case Op.LocalGet:
        stack.push(
          this.#locals.holdsFloats(local)
            ? this.#value(0, offset).from(this.#read(this.#graph.current, local))
            : OPAQUE,
        );
        break;
      case Op.LocalSet:
        this.#write(local, this.#pop());
        break;
      case Op.LocalTee: {
        const value = this.#pop();
        this.#write(local, value);
        // The stack gets a separate value, so that a check for a store does not lengthen the dependency chain
        // through the local.
        stack.push(value === OPAQUE ? OPAQUE : this.#value(0, offset).from(value));
        break;
      }
      case Op.Drop:
        this.#pop();
        break;
      case Op.Select:
      case Op.SelectTyped: {
        this.#pop();
        const [a, b] = [this.#pop(), this.#pop()];
        stack.push(a === OPAQUE && b === OPAQUE ? OPAQUE : this.#value(0, offset).from(a).from(b));
        break;
      }
      case Op.F32Const:
      case Op.F64Const:
      case Op.V128Const:
        stack.push(mayBeNan(op, this.#body, offset) ? OPAQUE : NUMBER);
        break;
      default:
        // Calls, branches, the edges of blocks and rare instructions are taken to show the whole stack.
        while (stack.length > 0) this.#observe(this.#pop());
        this.#graph.step(op, code, from);
    }
  }

  #apply({ role, operands, results, reads, writes }: Effect, offset: number): void {
    let result = role === Role.Convert ? NUMBER : OPAQUE;
    if (role === Role.Arithmetic) result = this.#value(writes, offset);
    // A negated canonical NaN is not canonical, so no check can be put off until after a copy.
    else if (role === Role.Copy) result = this.#value(PAYLOAD);
    for (let left = operands; left > 0; left--) {
      const operand = this.#pop();
      if (operand === OPAQUE) continue;
      if (role === Role.Bits) this.#observe(operand);
      if (role === Role.Copy) result.from(operand);
      if (reads >= Format.F32x4) this.#reads.push([operand, reads]);
    }
    if (results > 0) this.#stack.push(result);
  }

  #write(local: number, value: FloatValue): void {
    if (!this.#locals.holdsFloats(local)) return;
    // A handler may read the local, by an edge that the graph does not have.
    if (this.#graph.inTry) this.#observe(value);
    this.#localsOf(this.#graph.current).set(local, value);
  }

  #read(block: BasicBlock, local: number): FloatValue {
    const latest = this.#localsOf(block);
    let value = latest.get(local);
    if (value) return value;
    if (block === this.#graph.thrown) return OPAQUE;
    if (block === this.#graph.entry) return this.#locals.isParameter(local) ? OPAQUE : NUMBER;
    value = this.#value(0);
    latest.set(local, value);
    this.#unresolved.push([value, block, local]);
    return value;
  }

  /** Joins each local's value at the start of a block to those at the end of its predecessors. */
  #resolveLocals(): boolean {
    let budget = this.#body.length * EDGES_PER_BYTE;
    for (let next = this.#unresolved.pop(); next; next = this.#unresolved.pop()) {
      const [value, { predecessors }, local] = next;
      budget -= predecessors.length;
      if (budget < 0) return false;
      for (const block of predecessors) {
        const last = this.#read(block, local);
        // A check on the edge lets a sum that meets a loaded value be checked once, after its loop.
        value.from(block.exit === undefined ? last : this.#value(0, block.exit, local).from(last));
      }
    }
    return true;
  }

  #localsOf(block: BasicBlock): Map<number, FloatValue> {
    let latest = this.#latest.get(block);
    if (!latest) {
      latest = new Map();
      this.#latest.set(block, latest);
    }
    return latest;
  }

  #value(origins: number, offset?: number, local?: number): FloatValue {
    const value = new FloatValue(origins, offset, local);
    this.#values.push(value);
    return value;
  }

  #pop(): FloatValue {
    return this.#stack.pop() ?? OPAQUE;
  }

  #observe(value: FloatValue): void {
    if (value !== OPAQUE) this.#observed.push(value);
  }
}

/** Whether the constant that ends at `end` may hold a NaN: the top bits of some lane's exponent are all set. */
function mayBeNan(op: number, body: Uint8Array, end: number): boolean {
  const lanes = op === Op.V128Const ? 4 : 1;
  for (let lane = 0, at = end; lane < lanes; lane++, at -= 4) {
    if (((body[at - 1] as number) & 0x7f) === 0x7f && (body[at - 2] as number) >= 0x80) return true;
  }
  return false;
}
