import { type Reader, unknown } from './reader.js';

const END = 0x0b;

/** Passes over a constant expression. Only decoding finds its end, as an operand may hold the same byte. */
export function skipConstant(reader: Reader): void {
  for (let opcode = reader.byte(); opcode !== END; opcode = reader.byte()) {
    switch (opcode) {
      case 0x23: // global.get
      case 0x41: // i32.const
      case 0x42: // i64.const
      case 0xd0: // ref.null
      case 0xd2: // ref.func
        reader.skipInt();
        break;
      case 0x43: // f32.const
        reader.take(4);
        break;
      case 0x44: // f64.const
        reader.take(8);
        break;
      case 0x6a: // i32.add, sub, mul
      case 0x6b:
      case 0x6c:
      case 0x7c: // i64.add, sub, mul
      case 0x7d:
      case 0x7e:
        break;
      case 0xfb:
        skipGcOperands(reader);
        break;
      case 0xfd: // v128.const is the only constant with this prefix
        reader.skipInt();
        reader.take(16);
        break;
      default:
        throw unknown('constant instruction', opcode);
    }
  }
}

function skipGcOperands(reader: Reader): void {
  const opcode = reader.uint();
  switch (opcode) {
    case 0x00: // struct.new
    case 0x01: // struct.new_default
    case 0x06: // array.new
    case 0x07: // array.new_default
      reader.skipInt();
      break;
    case 0x08: // array.new_fixed
      reader.skipInt();
      reader.skipInt();
      break;
    case 0x1a: // any.convert_extern
    case 0x1b: // extern.convert_any
    case 0x1c: // ref.i31
      break;
    default:
      throw unknown('constant GC instruction', opcode);
  }
}
