import { plain } from '../../io/libraries.js';
import { decodeState, encodeState } from '../../io/state-codec.js';

/** Anything that host state may hold, as bytes. They may be a part of a larger buffer. */
export const packValue = (value: unknown): Uint8Array => plain().pack(encodeState(value));

/** msgpackr leaves a property on the view that it is given. */
export const unpack = (bytes: Uint8Array): unknown => plain().unpack(bytes.subarray());

/** What it gives shares no memory with `bytes`. */
export const unpackValue = (bytes: Uint8Array): unknown => decodeState(unpack(bytes));
