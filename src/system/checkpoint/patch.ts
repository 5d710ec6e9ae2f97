import {
  BLOCK_BYTES,
  blockCountOf,
  forEachLayerRun,
  type Layer,
  type LayerInfo,
} from '../../protocol/layers.js';
import { Damage } from '../journal/records.js';

/*
 * A patch holds a layer as the bytes in which it differs from the base image. A language runtime changes a few bytes,
 * such as reference counts, in each of many blocks, so its patch is a small part of its layer. A patch is a list of
 * spans: an offset in the layer and a length, as 32-bit little-endian numbers, and then the bytes.
 */

const SPAN_HEAD_BYTES = 8;
const WORD_BYTES = 4;

/** What the base image has in the blocks of `layer`, in the layer's order. */
function baseBlocksOf(layer: LayerInfo, base: Layer | undefined): Uint8Array {
  const bytes = new Uint8Array(blockCountOf(layer) * BLOCK_BYTES);
  if (!base) return bytes;
  forEachLayerRun(layer, (memory, first, count, offset) =>
    forEachLayerRun(base, (baseMemory, baseFirst, baseCount, baseOffset) => {
      const from = Math.max(first, baseFirst);
      const to = Math.min(first + count, baseFirst + baseCount);
      if (memory !== baseMemory || from >= to) return;
      const start = (baseOffset + from - baseFirst) * BLOCK_BYTES;
      bytes.set(
        base.bytes.subarray(start, start + (to - from) * BLOCK_BYTES),
        (offset + from - first) * BLOCK_BYTES,
      );
    }),
  );
  return bytes;
}

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Gives the patch for `layer`, or `undefined` if that would be larger than `maxBytes`. */
export function patchOf(layer: Layer, base: Layer | undefined, maxBytes: number): Uint8Array | undefined {
  const { length } = layer.bytes;
  const [now, before] = [viewOf(layer.bytes), viewOf(baseBlocksOf(layer, base))];
  const patch = Buffer.allocUnsafe(maxBytes);
  let size = 0;
  for (let at = 0; at < length; at += WORD_BYTES) {
    if (now.getInt32(at) === before.getInt32(at)) continue;
    const start = at;
    let end = at + WORD_BYTES;
    // A gap that is no longer than the head of a span stays inside this span.
    for (at = end; at < length && at <= end + SPAN_HEAD_BYTES; at += WORD_BYTES)
      if (now.getInt32(at) !== before.getInt32(at)) end = at + WORD_BYTES;
    if (size + SPAN_HEAD_BYTES + end - start > maxBytes) return undefined;
    patch.writeUInt32LE(start, size);
    patch.writeUInt32LE(end - start, size + 4);
    patch.set(layer.bytes.subarray(start, end), size + SPAN_HEAD_BYTES);
    size += SPAN_HEAD_BYTES + end - start;
    at = end;
  }
  return patch.subarray(0, size);
}

/** Gives the bytes of `layer` from its patch. The worker checks them against the layer's checksum. */
export function applyPatch(patch: Uint8Array, layer: LayerInfo, base: Layer | undefined): Uint8Array {
  const bytes = baseBlocksOf(layer, base);
  const spans = viewOf(patch);
  try {
    for (let at = 0; at < patch.length; ) {
      const end = at + SPAN_HEAD_BYTES + spans.getUint32(at + 4, true);
      bytes.set(patch.subarray(at + SPAN_HEAD_BYTES, end), spans.getUint32(at, true));
      at = end;
    }
  } catch {
    throw new Damage('the patch in its checkpoint does not fit its layer');
  }
  return bytes;
}
