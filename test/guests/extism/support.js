import { fileURLToPath } from 'node:url';
import { startForTest } from '../../support.js';

export const PLUGIN = fileURLToPath(new URL('../../../fixtures/extism.wasm', import.meta.url));
export const USER = 'extism:host/user';
export const builtins = ['extism'];

export const startPlugin = (options) => startForTest(PLUGIN, { builtins, ...options });

export const text = async (output) => Buffer.from(await output).toString();
export const number = async (output) => Number(Buffer.from(await output).readBigInt64LE());
export const int64 = (value) => BigInt64Array.of(BigInt(value));
