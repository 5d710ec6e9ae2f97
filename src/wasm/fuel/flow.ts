import { RUNTIME_CALL_FUEL } from '../../protocol/fuel-prices.js';
import type { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import { isSized, LOCALS_PER_UNIT } from '../prices.js';

/** The target of branches: the head of a loop, or the end of another block or of the function. */
export interface Label {
  readonly isLoop: boolean;
  hasElse: boolean;
  /**
   * The fuel that has been used but not yet subtracted when control arrives here. Every path to the label
   * must agree on it.
   */
  debt: number | undefined;
  /** The debt on arrival at the `else` of an `if`. */
  elseDebt: number;
}

/** An instruction that matters to metering, at `from` to `to` in the body. */
export interface FlowStep {
  readonly op: number;
  readonly from: number;
  readonly to: number;
  readonly first: number;
  readonly second: number;
  /** The label that the instruction opens, closes or branches to. Otherwise it is the innermost label. */
  readonly label: Label;
  /** The price of the straight run of code that begins after the instruction, if one does. */
  price: number;
}

export interface Flow {
  readonly steps: readonly FlowStep[];
  readonly exit: Label;
  /** The price of the locals and of the first straight run. */
  readonly entryPrice: number;
  readonly totalPrice: number;
  readonly hasLoop: boolean;
  readonly hasTryTable: boolean;
}

const newLabel = (isLoop: boolean, debt?: number): Label => ({ isLoop, hasElse: false, debt, elseDebt: 0 });

/** Cuts a function's instructions into straight runs, and prices them. */
export function readFlow(code: Decoder, locals: number): Flow {
  const exit = newLabel(false, 0);
  const open = [exit];
  const outward = (depth: number) => open[open.length - 1 - depth] as Label;
  const steps: FlowStep[] = [];
  const entry = { price: Math.floor(locals / LOCALS_PER_UNIT) };
  let run = entry;
  let hasLoop = false;
  let hasTryTable = false;

  // No code can be put on a single edge of `br_table` or `try_table`, so all their labels are free of debt.
  const pinLabels = () => {
    for (const depth of code.labels) outward(depth).debt = 0;
  };

  while (open.length > 0) {
    const from = code.offset;
    const op = code.next();
    let label = outward(0);
    let endsRun = true;
    switch (op) {
      case Op.Block:
      case Op.Try:
        open.push(newLabel(false));
        continue;
      case Op.TryTable:
        hasTryTable = true;
        pinLabels();
        open.push(newLabel(false));
        continue;
      case Op.Loop:
        hasLoop = true;
        open.push(newLabel(true, 0));
        break;
      case Op.If:
        run.price++;
        label = newLabel(false);
        open.push(label);
        break;
      case Op.Else:
        label.hasElse = true;
        break;
      case Op.Catch:
      case Op.CatchAll:
        break;
      case Op.End:
      case Op.Delegate:
        open.pop();
        break;
      case Op.Br:
      case Op.BrIf:
      case Op.BrOnNull:
      case Op.BrOnNonNull:
      case Op.BrOnCast:
      case Op.BrOnCastFail:
        run.price++;
        label = outward(code.first);
        break;
      case Op.BrTable:
        run.price++;
        pinLabels();
        label = code.labels.includes(open.length - 1) ? exit : outward(code.labels[0] as number);
        break;
      case Op.Throw:
      case Op.Rethrow:
      case Op.ThrowRef:
        run.price += RUNTIME_CALL_FUEL;
        break;
      case Op.Unreachable:
      case Op.Return:
      case Op.ReturnCall:
      case Op.ReturnCallIndirect:
      case Op.ReturnCallRef:
        run.price++;
        break;
      case Op.MemoryGrow:
      case Op.TableGrow:
        run.price += RUNTIME_CALL_FUEL;
        endsRun = false;
        break;
      default:
        run.price++;
        if (op !== Op.Call && op !== Op.CallIndirect && op !== Op.CallRef && !isSized(op)) continue;
        endsRun = false;
    }
    const step = { op, from, to: code.offset, first: code.first, second: code.second, label, price: 0 };
    steps.push(step);
    if (endsRun) run = step;
  }
  const totalPrice = steps.reduce((sum, { price }) => sum + price, entry.price);
  return { steps, exit, entryPrice: entry.price, totalPrice, hasLoop, hasTryTable };
}
