import type { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';

/** What one function does with a global that it sets. */
export type GlobalUse =
  /** The function lowers the global, uses the room as memory, and puts the global back unless it never returns. */
  | 'frame'
  /** The function moves the global one way and returns, as an allocator or a counter does. */
  | 'move'
  /** The function sets the global to its own argument, and does nothing else. */
  | 'setter'
  | 'unclear';

/** A value that one `global.get` gave, plus an offset. */
interface Derived {
  readonly global: number;
  /** The offset of that `global.get` in the code. */
  readonly read: number;
  /** The amount added. It is infinite, with the sign of the change, if it is known only at run time. */
  readonly offset: number;
}

/** Stands for the global in a `Derived` whose base is unknown, such as the result of a call. */
const UNKNOWN_BASE = -1;

/** What is known of an operand or a local: a constant, a value derived from a global, or nothing. */
type Known = number | Derived | undefined;

/** What has been seen of one global in one function. */
interface Trace {
  /** The first value that lowered the global. */
  lowered?: Derived;
  raised?: boolean;
  /** Whether the global was put back from a copy of its old value, or by adding to its new one. */
  restored?: 'copy' | 'addition';
  /** Whether the global was set to something that is not derived from its own value. */
  replaced?: boolean;
  dereferenced?: boolean;
  passed?: boolean;
  /** Whether a value derived from the global is the function's result. */
  returned?: boolean;
}

/** LLVM aligns every frame to 16 bytes, and AssemblyScript's shadow stack holds 4-byte pointers. */
const C_ALIGNMENT = 16;
const SLOT_BYTES = 4;
/**
 * The longest body of a setter: no locals, `local.get 0`, `global.set` with an index of up to five bytes, and
 * `end`.
 */
const SETTER_BYTES = 10;

const isLoad = (op: number) => op >= Op.I32Load && op < Op.I32Store;
const isStore = (op: number) => op >= Op.I32Store && op < Op.MemorySize;

function sum(left: Known, right: Known, sign: 1 | -1): Known {
  if (typeof left === 'object') {
    const amount = typeof right === 'number' ? right : Infinity;
    return { ...left, offset: Number.isFinite(left.offset) ? left.offset + sign * amount : left.offset };
  }
  if (left === undefined && typeof right === 'number')
    return { global: UNKNOWN_BASE, read: 0, offset: sign * right };
  return sign === 1 && typeof right === 'object' ? sum(right, left, 1) : undefined;
}

function noteSet(trace: Trace, global: number, value: Known): void {
  const { lowered } = trace;
  if (typeof value !== 'object') trace.replaced = true;
  else if (value.global !== global) {
    // LLVM knows that `memset` and constructors return their first argument, and takes the frame from there.
    if (lowered && Number.isFinite(value.offset) && value.offset === -lowered.offset) trace.restored = 'copy';
    else trace.replaced = true;
  } else if (value.offset < 0) trace.lowered ??= value;
  else if (lowered?.read === value.read && value.offset === 0) trace.restored = 'copy';
  else if (lowered && Number.isFinite(value.offset) && value.offset === -lowered.offset)
    trace.restored ??= 'addition';
  else trace.raised = true;
}

/** Classifies a function's use of a global. `returns` says whether the function can return. */
function classifyUse(trace: Trace, returns: boolean): GlobalUse {
  const { lowered, raised, restored, replaced, dereferenced, passed, returned } = trace;
  if (lowered && (restored || !returns)) {
    const alignedTo = (bytes: number) => !Number.isFinite(lowered.offset) || lowered.offset % bytes === 0;
    if (dereferenced && alignedTo(SLOT_BYTES)) return 'frame';
    // A counter may be passed to a function too, so this counts only in the exact form that LLVM gives.
    return passed && restored !== 'addition' && alignedTo(C_ALIGNMENT) ? 'frame' : 'unclear';
  }
  // Asyncify gives a way out to functions that never return, whose frames then look like lasting moves.
  if (lowered && lowered.offset % C_ALIGNMENT === 0 && !returned) return 'unclear';
  return returns && !replaced && Boolean(lowered) !== Boolean(raised) ? 'move' : 'unclear';
}

/** Follows a function's blocks, to tell whether it can return. Functions that abort have no epilogue. */
class Reachability {
  /** For each open block, whether something other than its last instruction leads to its end. */
  readonly #blocks = [{ isLoop: false, exited: false }];
  #reachable = true;
  #returned = false;

  /** Valid once the function's last `end` has been seen. */
  get returns(): boolean {
    return this.#returned || this.#reachable;
  }

  step(op: number, code: Decoder): void {
    if (op === Op.Block || op === Op.Loop || op === Op.If || op === Op.Try || op === Op.TryTable) {
      this.#blocks.push({ isLoop: op === Op.Loop, exited: op !== Op.Block && op !== Op.Loop });
    } else if (op === Op.End || op === Op.Delegate) {
      if (this.#blocks.pop()?.exited) this.#reachable = true;
    } else if (op === Op.Br || op === Op.BrIf || op === Op.BrTable) {
      for (const label of op === Op.BrTable ? code.labels : [code.first]) {
        const target = this.#blocks.at(-1 - label);
        if (target && !target.isLoop) target.exited = true;
      }
      if (op !== Op.BrIf) this.#reachable = false;
    } else if (op === Op.Return || op === Op.ReturnCall || op === Op.ReturnCallIndirect) {
      this.#returned = true;
    } else if (op === Op.Unreachable || op === Op.Throw || op === Op.Rethrow) {
      this.#reachable = false;
    }
  }
}

/**
 * Reads one entry of the code section, and says what it does with each of `candidates` that it sets.
 *
 * The instructions are taken in the order of the text, whatever the branches. Only the arithmetic of
 * prologues and epilogues is followed: any other instruction makes the operands unknown.
 */
export function readGlobalUses(code: Decoder, candidates: ReadonlySet<number>): [number, GlobalUse][] {
  const size = code.uint();
  const end = code.offset + size;
  code.locals();
  const startsWithLocal = code.peek() === Op.LocalGet;
  const reachability = new Reachability();
  const traces = new Map<number, Trace>();
  const written = new Set<number>();
  const locals = new Map<number, Known>();
  const operands: Known[] = [];
  const traceOf = (global: number): Trace => {
    if (!traces.has(global)) traces.set(global, {});
    return traces.get(global) as Trace;
  };
  const mark = (value: Known, how: 'dereferenced' | 'passed' | 'returned') => {
    if (typeof value === 'object') traceOf(value.global)[how] = true;
  };

  while (code.offset < end) {
    const at = code.offset;
    const op = code.next();
    const index = code.first;
    if (op === Op.LocalGet) operands.push(locals.get(index));
    else if (op === Op.LocalSet) locals.set(index, operands.pop());
    else if (op === Op.LocalTee) locals.set(index, operands.at(-1));
    else if (op === Op.GlobalGet) {
      operands.push(candidates.has(index) ? { global: index, read: at, offset: 0 } : undefined);
    } else if (op === Op.GlobalSet) {
      const value = operands.pop();
      if (!candidates.has(index)) continue;
      written.add(index);
      noteSet(traceOf(index), index, value);
    } else if (op === Op.I32Const || op === Op.I64Const) {
      code.offset = at + 1;
      operands.push(code.int());
    } else if (op === Op.I32Add || op === Op.I64Add || op === Op.I32Sub || op === Op.I64Sub) {
      const right = operands.pop();
      operands.push(sum(operands.pop(), right, op === Op.I32Add || op === Op.I64Add ? 1 : -1));
    } else if (op === Op.I32And || op === Op.I64And) {
      // Aligning an address moves it by an unknown amount, but does not change the direction.
      const [mask, value] = [operands.pop(), operands.pop()];
      const aligns = typeof value === 'object' && typeof mask === 'number' && mask < 0;
      operands.push(aligns ? { ...value, offset: value.offset > 0 ? Infinity : -Infinity } : undefined);
    } else if (isLoad(op)) {
      mark(operands.pop(), 'dereferenced');
      operands.push(undefined);
    } else if (isStore(op) || op === Op.MemoryFill || op === Op.MemoryCopy) {
      if (!isStore(op)) operands.pop();
      operands.pop();
      mark(operands.pop(), 'dereferenced');
    } else {
      if (op === Op.Call || op === Op.CallIndirect) for (const value of operands) mark(value, 'passed');
      if (op === Op.Return || code.offset === end) mark(operands.at(-1), 'returned');
      if (op <= Op.TryTable) reachability.step(op, code);
      operands.length = 0;
    }
  }
  return [...written].map((global) => {
    const trace = traceOf(global);
    const isSetter = trace.replaced && startsWithLocal && size <= SETTER_BYTES;
    return [global, isSetter ? 'setter' : classifyUse(trace, reachability.returns)];
  });
}
