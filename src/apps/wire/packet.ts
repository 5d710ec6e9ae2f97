import { asBuffer } from '../../io/memory.js';
import { ActorError } from '../../protocol/errors.js';

/* WAMR's packed requests and responses. All numbers are big-endian. */

export const Action = { GET: 1, POST: 2, PUT: 3, DELETE: 4, EVENT: 6 } as const;
export const Format = { None: 0, Bytes: 98, Container: 99 } as const;
/** The sender id of every message that does not come from an app. */
export const OUTSIDE_ID = 0xfffffffd;

const VERSION = 1;
const REQUEST_HEAD = 18;
const RESPONSE_HEAD = 16;

export interface RequestPacket {
  readonly action: number;
  readonly format: number;
  readonly mid: number;
  readonly sender: number;
  readonly url: string;
  readonly payload: Uint8Array;
}

export interface ResponsePacket {
  readonly status: number;
  readonly format: number;
  readonly mid: number;
  readonly receiver: number;
  readonly payload: Uint8Array;
}

export const malformed = (what: string, why: string): ActorError =>
  new ActorError('invalid_args', `The ${what} is malformed: ${why}`);

function head(length: number, code: number, format: number, mid: number, party: number): Buffer {
  const bytes = Buffer.alloc(length);
  bytes.writeUInt8(VERSION, 0);
  bytes.writeUInt8(code, 1);
  bytes.writeUInt16BE(format, 2);
  bytes.writeUInt32BE(mid, 4);
  bytes.writeUInt32BE(party, 8);
  return bytes;
}

/** Checks a packet's version and length. `lengthOf` reads the length of the body from the header. */
function open(
  given: Uint8Array,
  what: string,
  headBytes: number,
  lengthOf: (bytes: Buffer) => number,
): Buffer {
  const bytes = asBuffer(given);
  if (bytes.length < headBytes) throw malformed(what, `it has ${bytes.length} bytes, fewer than its header`);
  if (bytes[0] !== VERSION) throw malformed(what, `it has version ${bytes[0]}, not ${VERSION}`);
  const length = headBytes + lengthOf(bytes);
  if (length !== bytes.length)
    throw malformed(what, `it has ${bytes.length} bytes, and says that it has ${length}`);
  return bytes;
}

export function packRequest({ action, format, mid, sender, url, payload }: RequestPacket): Uint8Array {
  const urlBytes = Buffer.byteLength(url) + 1;
  const bytes = head(REQUEST_HEAD + urlBytes + payload.length, action, format, mid, sender);
  bytes.writeUInt16BE(urlBytes, 12);
  bytes.writeUInt32BE(payload.length, 14);
  bytes.write(url, REQUEST_HEAD);
  bytes.set(payload, REQUEST_HEAD + urlBytes);
  return bytes;
}

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function unpackRequest(given: Uint8Array): RequestPacket {
  const bytes = open(given, 'request', REQUEST_HEAD, (all) => all.readUInt16BE(12) + all.readUInt32BE(14));
  const end = REQUEST_HEAD + bytes.readUInt16BE(12);
  if (bytes.indexOf(0, REQUEST_HEAD) !== end - 1)
    throw malformed('request', 'its URL does not end with its first NUL');
  let url: string;
  try {
    url = utf8.decode(bytes.subarray(REQUEST_HEAD, end - 1));
  } catch {
    throw malformed('request', 'its URL is not UTF-8');
  }
  const [action, format, mid, sender] = [
    bytes.readUInt8(1),
    bytes.readUInt16BE(2),
    bytes.readUInt32BE(4),
    bytes.readUInt32BE(8),
  ];
  return { action, format, mid, sender, url, payload: bytes.subarray(end) };
}

export function packResponse({ status, format, mid, receiver, payload }: ResponsePacket): Uint8Array {
  const bytes = head(RESPONSE_HEAD + payload.length, status, format, mid, receiver);
  bytes.writeUInt32BE(payload.length, 12);
  bytes.set(payload, RESPONSE_HEAD);
  return bytes;
}

export function unpackResponse(given: Uint8Array): ResponsePacket {
  const bytes = open(given, 'response', RESPONSE_HEAD, (all) => all.readUInt32BE(12));
  const [status, format, mid, receiver] = [
    bytes.readUInt8(1),
    bytes.readUInt16BE(2),
    bytes.readUInt32BE(4),
    bytes.readUInt32BE(8),
  ];
  return { status, format, mid, receiver, payload: bytes.subarray(RESPONSE_HEAD) };
}
