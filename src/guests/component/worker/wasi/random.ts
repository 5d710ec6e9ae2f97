import { CHUNK_BYTES } from '../../../common/worker/wasi.js';
import type { WasiContext, WasiInterfaces } from './context.js';

const MAX_RANDOM_BYTES = 64 * 2 ** 20;

function randomBytes(context: WasiContext, length: bigint): Uint8Array {
  const { guest } = context;
  context.checkLimit(BigInt.asUintN(64, length), MAX_RANDOM_BYTES, 'random bytes');
  guest.chargeBytes(Number(length));
  const bytes = new Uint8Array(Number(length));
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES)
    bytes.set(guest.host.io('random', Math.min(CHUNK_BYTES, bytes.length - at))[0], at);
  return bytes;
}

const randomWords = (context: WasiContext, count: bigint): bigint[] => [
  ...new BigUint64Array(randomBytes(context, 8n * count).buffer),
];
const randomWord = (context: WasiContext) => randomWords(context, 1n)[0];

export const randomInterfaces: WasiInterfaces = {
  'random/random': { 'get-random-bytes': randomBytes, 'get-random-u64': randomWord },
  'random/insecure': { 'get-insecure-random-bytes': randomBytes, 'get-insecure-random-u64': randomWord },
  'random/insecure-seed': { 'insecure-seed': (context) => randomWords(context, 2n) },
};
