import { pack, unpack } from '../../io/msgpack.js';
import { decodeState, encodeState } from '../../io/state-codec.js';

/** Anything that host state may hold, as bytes. They may be a part of a larger buffer. */
export const packValue = (value: unknown): Uint8Array => pack(encodeState(value));

/** What it gives shares no memory with `bytes`. */
export const unpackValue = (bytes: Uint8Array): unknown => decodeState(unpack(bytes));
