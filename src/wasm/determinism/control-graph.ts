import type { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';

/** A run of instructions that is entered only at its start. */
export interface BasicBlock {
  readonly predecessors: BasicBlock[];
  /** Where its `br` or `end` begins, if that is its only way out. Code put there runs on that edge alone. */
  exit: number | undefined;
}

/** An open `block`, `loop`, `if` or `try`, or the function itself. */
interface ControlFrame {
  readonly op: number;
  /** The basic block that ran last before the frame was opened. */
  readonly before: BasicBlock;
  /** Where branches to the frame go. Made when the first one is seen. */
  target: BasicBlock | undefined;
  hasElse: boolean;
}

const newBlock = (...predecessors: BasicBlock[]): BasicBlock => ({ predecessors, exit: undefined });

/**
 * Builds the control flow graph of a function, one instruction at a time.
 *
 * The many edges from inside a `try` to its handlers are not drawn. A handler follows the block before the
 * `try`, and the block `thrown`, which stands for all of them.
 */
export class ControlGraph {
  readonly entry = newBlock();
  readonly thrown = newBlock();
  /** The block of the next instruction. In unreachable code it has no predecessors. */
  current = this.entry;
  readonly #frames: ControlFrame[] = [];
  #openTries = 0;

  constructor() {
    this.#open(Op.Block);
  }

  /** True inside a `try` or a `try_table`. */
  get inTry(): boolean {
    return this.#openTries > 0;
  }

  /** Follows the instruction that `code` has just read, which began at `from`. */
  step(op: number, code: Decoder, from: number): void {
    switch (op) {
      case Op.Block:
        this.#open(op);
        break;
      case Op.Loop:
        this.#open(op).target = this.#split();
        break;
      case Op.If:
        this.#open(op);
        this.#split();
        break;
      case Op.Try:
      case Op.TryTable:
        if (op === Op.TryTable)
          for (const depth of code.labels) this.#target(depth).predecessors.push(this.current, this.thrown);
        this.#open(op);
        this.#openTries++;
        this.#split();
        break;
      case Op.Else:
        this.#jump(0, from);
        this.#frame(0).hasElse = true;
        this.current.predecessors.push(this.#frame(0).before);
        break;
      case Op.Catch:
      case Op.CatchAll:
        this.#jump(0, from);
        this.current.predecessors.push(this.#frame(0).before, this.thrown);
        break;
      case Op.End:
      case Op.Delegate:
        this.#close(from);
        break;
      case Op.Br:
        this.#jump(code.first, from);
        break;
      case Op.BrIf:
      case Op.BrOnNull:
      case Op.BrOnNonNull:
      case Op.BrOnCast:
      case Op.BrOnCastFail:
        this.#target(code.first).predecessors.push(this.current);
        this.#split();
        break;
      case Op.BrTable:
        for (const depth of new Set(code.labels)) this.#target(depth).predecessors.push(this.current);
        this.current = newBlock();
        break;
      case Op.Unreachable:
      case Op.Return:
      case Op.ReturnCall:
      case Op.ReturnCallIndirect:
      case Op.ReturnCallRef:
      case Op.Throw:
      case Op.Rethrow:
      case Op.ThrowRef:
        this.current = newBlock();
    }
  }

  #open(op: number): ControlFrame {
    const frame = { op, before: this.current, target: undefined, hasElse: false };
    this.#frames.push(frame);
    return frame;
  }

  #close(from: number): void {
    const frame = this.#frame(0);
    if (frame.op === Op.If && !frame.hasElse) this.#target(0).predecessors.push(frame.before);
    if (frame.op === Op.Try || frame.op === Op.TryTable) this.#openTries--;
    if (frame.op !== Op.Loop && frame.target) {
      this.#jump(0, from);
      this.current = frame.target;
    }
    this.#frames.pop();
  }

  #split(): BasicBlock {
    this.current = newBlock(this.current);
    return this.current;
  }

  #jump(depth: number, from: number): void {
    this.current.exit = from;
    this.#target(depth).predecessors.push(this.current);
    this.current = newBlock();
  }

  #frame(depth: number): ControlFrame {
    return this.#frames[this.#frames.length - 1 - depth] as ControlFrame;
  }

  #target(depth: number): BasicBlock {
    const frame = this.#frame(depth);
    frame.target ??= newBlock();
    return frame.target;
  }
}
