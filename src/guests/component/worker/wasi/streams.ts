import { CHUNK_BYTES } from '../../../common/worker/wasi.js';
import {
  err,
  FileFailure,
  methodsOf,
  ok,
  type Variant,
  type WasiContext,
  type WasiInterfaces,
} from './context.js';
import { appendToBody } from './http/bodies.js';

const INPUTS = ['stdin', 'file-input', 'body-input', 'closed-stream'] as const;
const OUTPUTS = ['stdio', 'file-output', 'body-output', 'closed-stream'] as const;
const CLOSED = err({ tag: 'closed' });
const NO_BYTES = new Uint8Array();

/** Closes a stream whose operation has failed, and gives the error for the guest. */
function failed({ resources }: WasiContext, stream: number, errno: string, message: string): Variant {
  resources.set(stream, { kind: 'closed-stream' });
  return err({ tag: 'last-operation-failed', val: resources.add({ kind: 'error', errno, message }) });
}

/** Runs an operation on a stream, and turns the failure of a file into the stream's error. */
function attempt(context: WasiContext, stream: number, operation: () => Variant): Variant {
  try {
    return operation();
  } catch (thrown) {
    if (!(thrown instanceof FileFailure)) throw thrown;
    return failed(context, stream, thrown.errno, `The file operation failed with ${thrown.errno}`);
  }
}

/** Reads up to `length` bytes. Only standard input can have none yet, and `block` then waits for some. */
function read(context: WasiContext, id: number, length: bigint, block: boolean): Variant {
  const { guest } = context;
  const stream = context.resources.get(id, ...INPUTS);
  if (stream.kind === 'closed-stream') return CLOSED;
  if (stream.kind === 'body-input' && stream.position >= stream.bytes.length) return CLOSED;
  const most = Math.min(Number(BigInt.asUintN(64, length)), CHUNK_BYTES);
  if (most === 0) return ok(NO_BYTES);
  return attempt(context, id, () => {
    let bytes: Uint8Array;
    if (stream.kind === 'stdin') {
      if (!block && guest.host.io('readable', context.stdinOffset, 0)[0] < 0) return ok(NO_BYTES);
      [bytes] = guest.host.io('read', context.stdinOffset, most);
      context.stdinOffset += bytes.length;
    } else {
      if (stream.kind === 'file-input')
        [bytes] = context.files('readAt', stream.handle, stream.position, most);
      else bytes = stream.bytes.subarray(stream.position, stream.position + most);
      stream.position += bytes.length;
    }
    guest.chargeBytes(bytes.length);
    return bytes.length > 0 ? ok(bytes) : CLOSED;
  });
}

/** Writes all of `bytes` before it returns, so there is never anything to flush. */
function write(context: WasiContext, id: number, bytes: Uint8Array): Variant {
  const stream = context.resources.get(id, ...OUTPUTS);
  if (!(bytes instanceof Uint8Array)) throw new TypeError('expected a list<u8>');
  if (stream.kind === 'closed-stream') return CLOSED;
  context.guest.chargeBytes(bytes.length);
  if (stream.kind === 'body-output') {
    const refusal = appendToBody(context, stream.body, bytes);
    return refusal ? failed(context, id, '', refusal) : ok();
  }
  return attempt(context, id, () => {
    for (let at = 0; at < bytes.length; ) {
      const chunk = bytes.subarray(at, at + CHUNK_BYTES);
      if (stream.kind === 'stdio') {
        if (!context.guest.host.io('write', stream.stream, chunk)[0]) return CLOSED;
        at += chunk.length;
      } else {
        const [written, end] = context.files('writeAt', stream.handle, stream.position, chunk);
        if (stream.position !== 'end') stream.position = end;
        if (stream.sync) context.files('sync', stream.handle);
        at += written;
      }
    }
    return ok();
  });
}

function writeZeroes(context: WasiContext, id: number, length: bigint): Variant {
  context.checkLimit(BigInt.asUintN(64, length), CHUNK_BYTES, 'zeroes');
  return write(context, id, new Uint8Array(Number(length)));
}

const ifOpen = ({ resources }: WasiContext, id: number, answer: Variant): Variant =>
  resources.get(id, ...OUTPUTS).kind === 'closed-stream' ? CLOSED : answer;
const flush = (context: WasiContext, id: number) => ifOpen(context, id, ok());

/** Replaces the bytes of a successful read by their number. */
const counted = (result: Variant): Variant =>
  result.tag === 'ok' ? ok(BigInt((result.val as Uint8Array).length)) : result;

function splice(
  context: WasiContext,
  target: number,
  source: number,
  length: bigint,
  block: boolean,
): Variant {
  if (flush(context, target) === CLOSED) return CLOSED;
  const taken = read(context, source, length, block);
  if (taken.tag !== 'ok') return taken;
  const written = write(context, target, taken.val as Uint8Array);
  return written.tag === 'ok' ? counted(taken) : written;
}

export const streamInterfaces: WasiInterfaces = {
  'io/error': methodsOf('error', {
    'to-debug-string': ({ resources }, self: number) => resources.get(self, 'error').message,
  }),
  'io/streams': {
    ...methodsOf('input-stream', {
      read: (context, self: number, length: bigint) => read(context, self, length, false),
      'blocking-read': (context, self: number, length: bigint) => read(context, self, length, true),
      skip: (context, self: number, length: bigint) => counted(read(context, self, length, false)),
      'blocking-skip': (context, self: number, length: bigint) => counted(read(context, self, length, true)),
      subscribe: ({ resources }, self: number) =>
        resources.add({
          kind: resources.get(self, ...INPUTS).kind === 'stdin' ? 'stdin-pollable' : 'ready-pollable',
        }),
    }),
    ...methodsOf('output-stream', {
      'check-write': (context, self: number) => ifOpen(context, self, ok(BigInt(CHUNK_BYTES))),
      write,
      'blocking-write-and-flush': write,
      flush,
      'blocking-flush': flush,
      subscribe: ({ resources }) => resources.add({ kind: 'ready-pollable' }),
      'write-zeroes': writeZeroes,
      'blocking-write-zeroes-and-flush': writeZeroes,
      splice: (context, self: number, source: number, length: bigint) =>
        splice(context, self, source, length, false),
      'blocking-splice': (context, self: number, source: number, length: bigint) =>
        splice(context, self, source, length, true),
    }),
  },
};
