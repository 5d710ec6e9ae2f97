import { pack, unpack } from '../../io/msgpack.js';
import { decodeState, encodeState } from '../../io/state-codec.js';

/** Encodes any value that host state may hold. The bytes may be a view of a larger buffer. */
export const packValue = (value: unknown): Uint8Array => pack(encodeState(value));

/** Decodes what `packValue` wrote. The result shares no memory with `bytes`. */
export const unpackValue = (bytes: Uint8Array): unknown => decodeState(unpack(bytes));
