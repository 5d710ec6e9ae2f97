import { FUEL_GLOBAL, type Layout, signatureOf } from '../../protocol/layout.js';
import { Decoder } from '../binary/decoder.js';
import { Op } from '../binary/opcodes.js';
import { BinaryReader } from '../binary/reader.js';
import { mapBodies } from '../binary/sections.js';
import { CODES, MUTABLE } from '../binary/types.js';
import { BinaryWriter } from '../binary/writer.js';
import type { Additions } from '../codegen/additions.js';
import { MAX_LOCALS } from '../codegen/locals.js';
import type { Bounds } from '../limits/cap.js';
import { BulkCharges } from './bulk-charges.js';
import { type Flow, type Label, readFlow } from './flow.js';
import { FuelBalance } from './fuel-balance.js';

/** A function of up to this price may return without a check, which bounds how far a guest can overdraw. */
const SMALL = 256;

interface Meter {
  readonly bulkCharges: BulkCharges;
  readonly importedFunctions: number;
}

/**
 * Rewrites the code section to count fuel. The fuel is checked wherever work can repeat or be seen: at the
 * head of each loop, and before calls and sized instructions.
 */
export function meter(section: Uint8Array | undefined, layout: Layout, bounds: Bounds, additions: Additions) {
  const fuelCounter = additions.add(
    'global',
    new BinaryWriter().byte(CODES.i64).byte(MUTABLE).i64(0).op(Op.End),
  );
  additions.export(FUEL_GLOBAL, 'global', fuelCounter);
  const importedFunctions = layout.imports.filter(({ kind }) => kind === 'function').length;
  const context = { bulkCharges: new BulkCharges(additions, bounds, fuelCounter), importedFunctions };

  return mapBodies(section, (body, code, position) => {
    const decoder = new Decoder(body);
    const locals = decoder.locals();
    const start = decoder.offset;
    const flow = readFlow(decoder, locals);
    const spare = signatureOf(layout, importedFunctions + position).params.length + locals;
    // A local pays off in loops. `try_table` leaves no place to bring it up to date after a catch.
    const cached = flow.hasLoop && !flow.hasTryTable && spare < MAX_LOCALS;

    const groups = new BinaryReader(body);
    code.uint(groups.uint() + (cached ? 1 : 0)).copy(body, groups.offset, start);
    if (cached) code.uint(1).byte(CODES.i64);
    writeBody(
      code,
      body,
      start,
      flow,
      new FuelBalance(code, fuelCounter, cached ? spare : undefined),
      context,
    );
  });
}

/** Copies a function's instructions, and inserts the fuel accounting at each step of `flow`. */
function writeBody(
  code: BinaryWriter,
  body: Uint8Array,
  start: number,
  flow: Flow,
  balance: FuelBalance,
  meter: Meter,
) {
  const large = flow.totalPrice > SMALL;
  const publishBalance = (check: boolean) => {
    balance.publish();
    if (check) balance.check();
  };
  /** The first path to a label decides its debt. */
  const goTo = (label: Label, proposed: number) => {
    label.debt ??= proposed;
    if (label === flow.exit) publishBalance(large);
    else balance.settle(label.debt);
  };
  let copied = start;
  let fallsThrough = true;

  balance.resume();
  balance.debt = flow.entryPrice;
  for (const step of flow.steps) {
    const { op, label, from, to } = step;
    code.copy(body, copied, from);
    copied = from;
    const keep = () => {
      code.copy(body, from, to);
      copied = to;
    };
    const arrives: boolean = fallsThrough;
    fallsThrough = true;
    switch (op) {
      case Op.Loop:
        balance.settle();
        keep();
        balance.check();
        break;
      case Op.If:
        if (label.hasElse) label.elseDebt = balance.debt;
        else goTo(label, balance.debt);
        break;
      case Op.Else:
        if (arrives) goTo(label, 0);
        balance.debt = label.elseDebt;
        break;
      case Op.Catch:
      case Op.CatchAll:
        if (arrives) goTo(label, 0);
        keep();
        // The code that threw has already updated the global fuel counter.
        balance.resume();
        balance.debt = 0;
        break;
      case Op.End:
      case Op.Delegate:
        if (label.isLoop || label.debt === undefined) break;
        if (arrives) goTo(label, 0);
        balance.debt = label.debt;
        break;
      case Op.BrIf:
      case Op.BrOnNull:
      case Op.BrOnNonNull:
      case Op.BrOnCast:
      case Op.BrOnCastFail:
        goTo(label, balance.debt);
        break;
      case Op.Br:
      case Op.BrTable:
        goTo(label, 0);
        fallsThrough = false;
        break;
      case Op.Return:
      case Op.Throw:
      case Op.Rethrow:
      case Op.ThrowRef:
      case Op.Unreachable:
        publishBalance(large && op !== Op.Unreachable);
        fallsThrough = false;
        break;
      case Op.ReturnCall:
      case Op.ReturnCallIndirect:
      case Op.ReturnCallRef:
        publishBalance(true);
        fallsThrough = false;
        break;
      case Op.Call:
      case Op.CallIndirect:
      case Op.CallRef:
        // The first call in a straight run pays for the whole run. No import may be reached once the fuel has
        // run out.
        publishBalance(balance.debt > 0 || large || op !== Op.Call || step.first < meter.importedFunctions);
        keep();
        balance.resume();
        break;
      default:
        publishBalance(false);
        meter.bulkCharges.write(code, step, body.subarray(from, to));
        copied = to;
        balance.resume();
    }
    balance.debt += step.price;
  }
  code.copy(body, copied, body.length);
}
