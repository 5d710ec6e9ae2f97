import { ActorError } from '../protocol/errors.js';
import { heapBytes, lazy, msgpackr } from './libraries.js';

/* Plain MessagePack, without msgpackr's extensions, so that any language can read it. */

const packr = lazy(() => new (msgpackr().Packr)({ useRecords: false, variableMapSize: true }));
const mapUnpackr = lazy(() => new (msgpackr().Unpackr)({ useRecords: false, mapsAsObjects: false }));

/**
 * The most heap that a scalar and a container take while they are unpacked and decoded. Packed, either may be
 * one byte.
 */
const SCALAR_BYTES = 64;
const CONTAINER_BYTES = 256;

/**
 * Throws `limit_exceeded` if this many values might not fit the heap. Running out of heap ends the process,
 * and cannot be caught.
 */
export function checkHeapRoom(scalars: number, containers = 0): void {
  if (scalars * SCALAR_BYTES + containers * CONTAINER_BYTES <= heapBytes()) return;
  throw new ActorError(
    'limit_exceeded',
    `The data has too many values for Node's heap of ${Math.round(heapBytes() / 2 ** 20)} MiB. ` +
      'Keep bulk data in typed arrays, or raise --max-old-space-size',
  );
}

/**
 * For each token from 0xc0 to 0xdf, the size of its length field. `FIXED_BYTES` has the size of content that
 * has no such field.
 */
const LENGTH_BYTES = [0, 0, 0, 0, 1, 2, 4, ...Array<number>(18).fill(0), 1, 2, 4, 2, 4, 2, 4];
const FIXED_BYTES = [...Array<number>(10).fill(0), 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2];

/**
 * Checks that `bytes` are one plain value that fits the heap, without building it. msgpackr cannot be told to
 * leave its extensions alone: they compile code, and with their pointers 500 bytes take for ever to read.
 */
function validate(bytes: Uint8Array): void {
  let [at, values, containers] = [0, 1, 0];
  for (let seen = 0; seen < values; seen++) {
    if (at >= bytes.length) throw new Error('it is cut off');
    const token = bytes[at++] as number;
    if (token < 0x80 || token >= 0xe0) continue;
    // fixext 1 of type 0 is how JavaScript's encoders write undefined.
    const foreign = (token >= 0xc7 && token <= 0xc9) || (token >= 0xd4 && token <= 0xd8) || token === 0xc1;
    if (foreign && (token !== 0xd4 || bytes[at] !== 0))
      throw new Error(`byte ${at - 1} begins an extension type, and only plain values are read`);
    let length = token < 0xa0 ? token & 0x0f : token < 0xc0 ? token & 0x1f : 0;
    if (token >= 0xc0) {
      for (let left = LENGTH_BYTES[token - 0xc0] as number; left > 0; left--)
        length = length * 256 + (bytes[at++] ?? 0);
      at += FIXED_BYTES[token - 0xc0] ?? 0;
    }
    if (token >= 0xa0 && token < 0xdc) at += length;
    else {
      values += token < 0x90 || token >= 0xde ? 2 * length : length;
      if (values > bytes.length) throw new Error('it is cut off');
      checkHeapRoom(values, ++containers);
    }
  }
  if (at > bytes.length) throw new Error('it is cut off');
  if (at < bytes.length) throw new Error(`more follows its end, at byte ${at}`);
}

const KEPT_BYTES = 2 ** 16;

/**
 * msgpackr packs into one buffer for the whole process, which never shrinks below 1 GiB. After one large value,
 * every small result that is kept would hold on to another buffer of that size.
 */
const dropBuffer = () => packr().useBuffer(Buffer.allocUnsafeSlow(8192));

/**
 * Packs a value, and refuses one that is too large to be unpacked again. The result may be a view of a buffer
 * that holds other data too.
 */
export function pack(value: unknown): Buffer {
  let bytes: Buffer | undefined;
  try {
    bytes = packr().pack(value);
  } finally {
    if (!bytes || bytes.buffer.byteLength > KEPT_BYTES) dropBuffer();
  }
  if (bytes.length * (SCALAR_BYTES + CONTAINER_BYTES) > heapBytes()) validate(bytes);
  return bytes;
}

/**
 * Unpacks a value, whose byte arrays are views of `bytes`. Throws `limit_exceeded`, or a plain error for
 * malformed input.
 */
export function unpack(bytes: Uint8Array): unknown {
  validate(bytes);
  // msgpackr leaves a property on the view that it is given.
  return packr().unpack(bytes.subarray());
}

/** Like `unpack`, but every map is a `Map`. In an object, msgpackr renames a key `__proto__` and turns all keys to text. */
export function unpackWithMaps(bytes: Uint8Array): unknown {
  validate(bytes);
  return mapUnpackr().unpack(bytes.subarray());
}
