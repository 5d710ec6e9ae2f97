import { FIRST_PREFIX, Op } from './opcodes.js';
import { BinaryReader, unknown } from './reader.js';
import { REF, REF_NULL, readValueType } from './types.js';

/** The kinds of immediate operands that can follow an opcode. */
const Shape = {
  Unknown: 0,
  Nothing: 1,
  Index: 2,
  TwoIndices: 3,
  Signed: 4,
  Memory: 5,
  MemoryAndLane: 6,
  Block: 7,
  /** The labels of `br_table`, and then its default label. */
  Labels: 8,
  /** The block type and the catch clauses of `try_table`. */
  Catches: 9,
  /** The value types of a typed `select`. */
  Types: 10,
  /** The flags, the label and the two heap types of `br_on_cast` and `br_on_cast_fail`. */
  Cast: 11,
  Bytes1: 12,
  Bytes4: 13,
  Bytes8: 14,
  Bytes16: 15,
} as const;

/**
 * Every instruction that Node 20 to 24 accept, by the shape of its operands. A pair is an inclusive range. A
 * prefixed opcode is written as `prefix << 12 | code`, so 0xfd00e is the prefix 0xfd with the code 0x0e.
 */
const OPCODES: Record<Exclude<keyof typeof Shape, 'Unknown'>, readonly (number | [number, number])[]> = {
  // biome-ignore format: a line for each prefix
  Nothing: [
    0x00, 0x01, 0x05, 0x0a, 0x0b, 0x0f, 0x19, 0x1a, 0x1b, [0x45, 0xc4], 0xd1, 0xd3, 0xd4,
    0xfb00f, [0xfb01a, 0xfb01e],
    [0xfc000, 0xfc007],
    [0xfd00e, 0xfd014], [0xfd023, 0xfd053], [0xfd05e, 0xfd113],
  ],
  // biome-ignore format: a line for each prefix
  Index: [
    [0x07, 0x09], 0x0c, 0x0d, 0x10, 0x12, 0x14, 0x15, 0x18, [0x20, 0x26], 0x3f, 0x40, 0xd2, 0xd5, 0xd6,
    0xfb000, 0xfb001, 0xfb006, 0xfb007, [0xfb00b, 0xfb00e], 0xfb010,
    0xfc009, 0xfc00b, 0xfc00d, [0xfc00f, 0xfc011],
  ],
  // biome-ignore format: a line for each prefix
  TwoIndices: [
    0x11, 0x13,
    [0xfb002, 0xfb005], [0xfb008, 0xfb00a], [0xfb011, 0xfb013],
    0xfc008, 0xfc00a, 0xfc00c, 0xfc00e,
  ],
  Signed: [0x41, 0x42, 0xd0, [0xfb014, 0xfb017]],
  Memory: [[0x28, 0x3e], [0xfd000, 0xfd00b], 0xfd05c, 0xfd05d, [0xfe000, 0xfe002], [0xfe010, 0xfe04e]],
  MemoryAndLane: [[0xfd054, 0xfd05b]],
  Block: [[0x02, 0x04], 0x06],
  Labels: [0x0e],
  Catches: [0x1f],
  Types: [0x1c],
  Cast: [0xfb018, 0xfb019],
  Bytes1: [[0xfd015, 0xfd022], 0xfe003],
  Bytes4: [0x43],
  Bytes8: [0x44],
  Bytes16: [0xfd00c, 0xfd00d],
};

/**
 * Returns an opcode's index in `SHAPES`, which holds the plain opcodes and then 4,096 entries for each
 * prefix.
 */
const shapeIndexOf = (op: number) => (op < 0x100 ? op : op - ((FIRST_PREFIX - 1) << 12));

/** The `Shape` of every opcode, at the index that `shapeIndexOf` gives. */
const SHAPES = new Uint8Array(shapeIndexOf(0xff000));
for (const [name, opcodes] of Object.entries(OPCODES)) {
  for (const entry of opcodes) {
    const [first, last] = typeof entry === 'number' ? [entry, entry] : entry;
    SHAPES.fill(Shape[name as keyof typeof Shape], shapeIndexOf(first), shapeIndexOf(last) + 1);
  }
}

/** The bit in a memory operand's alignment field which says that a memory index follows. */
const HAS_MEMORY_INDEX = 0x40;
/** The first kind of `try_table` clause that has no tag. The kinds below it name a tag before their label. */
const CATCH_ALL = 2;

/** A reader that also steps through instructions. The engine must have validated them. */
export class Decoder extends BinaryReader {
  /** The indices that the last instruction named, in the binary's order. A branch has its label first. */
  first = 0;
  second = 0;
  /** The labels of the last `br_table` or `try_table`. */
  labels: readonly number[] = [];

  /** Reads one instruction, and gives its opcode as `Op` writes it. */
  next(): number {
    let op = this.byte();
    if (op >= FIRST_PREFIX) {
      const code = this.uint();
      if (code > 0xfff) throw unknown('instruction', op);
      op = (op << 12) | code;
    }
    switch (SHAPES[shapeIndexOf(op)]) {
      case Shape.Nothing:
        break;
      case Shape.Index:
        this.first = this.uint();
        break;
      case Shape.Signed:
        this.skipInt();
        break;
      case Shape.Memory:
        this.#memoryOperand();
        break;
      case Shape.Block:
        this.#blockType();
        break;
      case Shape.TwoIndices:
        this.first = this.uint();
        this.second = this.uint();
        break;
      case Shape.MemoryAndLane:
        this.#memoryOperand();
        this.offset += 1;
        break;
      case Shape.Labels:
        this.labels = [...this.vector(() => this.uint()), this.uint()];
        break;
      case Shape.Catches:
        this.#blockType();
        this.labels = this.vector(() => {
          if (this.byte() < CATCH_ALL) this.skipInt();
          return this.uint();
        });
        break;
      case Shape.Types:
        this.vector(readValueType);
        break;
      case Shape.Cast:
        this.byte();
        this.first = this.uint();
        this.skipInt();
        this.skipInt();
        break;
      case Shape.Bytes1:
        this.offset += 1;
        break;
      case Shape.Bytes4:
        this.offset += 4;
        break;
      case Shape.Bytes8:
        this.offset += 8;
        break;
      case Shape.Bytes16:
        this.offset += 16;
        break;
      default:
        throw unknown('instruction', op);
    }
    return op;
  }

  /** Reads a constant expression. It must be decoded, since an operand may contain the byte of `end`. */
  constant(visit?: (op: number, decoder: Decoder) => void): void {
    for (let op = this.next(); op !== Op.End; op = this.next()) visit?.(op, this);
  }

  /** Reads the declarations at the head of a function's body, and gives how many locals they make. */
  locals(): number {
    let count = 0;
    for (let groups = this.uint(); groups > 0; groups--) {
      count += this.uint();
      readValueType(this);
    }
    return count;
  }

  /** Reads a `memarg`, and leaves its memory's index in `first`. */
  #memoryOperand(): void {
    this.first = this.uint() & HAS_MEMORY_INDEX ? this.uint() : 0;
    this.skipInt();
  }

  /** Skips a block type, which is one signed integer, after a prefix byte if it is a reference type. */
  #blockType(): void {
    if (!this.accept(REF)) this.accept(REF_NULL);
    this.skipInt();
  }
}
