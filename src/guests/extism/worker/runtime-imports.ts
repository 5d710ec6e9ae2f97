import { headersAsJson, request } from './http.js';
import type { Plugin } from './plugin.js';

/** One function of `extism:host/env`. Its type is written as `PARAMS:RESULTS`. */
export type RuntimeImport = readonly [type: string, run: (...args: never[]) => unknown];

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error'];

/** The functions that allocate, load and store in the kernel's memory. */
function memoryImports(plugin: Plugin): Record<string, RuntimeImport> {
  const { memory } = plugin;
  const at = (address: bigint, length: number) => memory.offsetOf(Number(address), length);
  const length: RuntimeImport = ['i64:i64', (handle: bigint) => BigInt(memory.lengthOf(Number(handle)))];
  return {
    alloc: ['i64:i64', (bytes: bigint) => BigInt(memory.allocate(Number(bytes)))],
    free: [
      'i64:',
      (handle: bigint) => {
        if (!plugin.needs(Number(handle))) memory.free(Number(handle));
      },
    ],
    length,
    length_unsafe: length,
    memory_bytes: [':i64', () => BigInt(memory.size)],
    load_u8: ['i64:i32', (address: bigint) => memory.view.getUint8(at(address, 1))],
    load_u64: ['i64:i64', (address: bigint) => memory.view.getBigInt64(at(address, 8), true)],
    store_u8: ['i64,i32:', (address: bigint, byte: number) => memory.view.setUint8(at(address, 1), byte)],
    store_u64: [
      'i64,i64:',
      (address: bigint, word: bigint) => {
        // A plug-in that copies a word too many writes it to address 0 if the block is empty.
        if (address !== 0n) memory.view.setBigInt64(at(address, 8), word, true);
      },
    ],
  };
}

/** The functions for a call's input, output and error. */
function callImports(plugin: Plugin): Record<string, RuntimeImport> {
  const { memory } = plugin;
  /** The position of some bytes of the input, or -1 if they are past its end, where Extism reads zeros. */
  const inInput = (index: bigint, length: number): number => {
    const { input, inputLength } = plugin.current;
    const offset = Number(index);
    return offset >= 0 && offset + length <= inputLength ? memory.offsetOf(input + offset, length) : -1;
  };
  return {
    input_offset: [':i64', () => BigInt(plugin.current.input)],
    input_length: [':i64', () => BigInt(plugin.current.inputLength)],
    input_load_u8: [
      'i64:i32',
      (index: bigint) => {
        const position = inInput(index, 1);
        return position < 0 ? 0 : memory.view.getUint8(position);
      },
    ],
    input_load_u64: [
      'i64:i64',
      (index: bigint) => {
        const position = inInput(index, 8);
        return position < 0 ? 0n : memory.view.getBigInt64(position, true);
      },
    ],
    output_offset: [':i64', () => BigInt(plugin.current.output)],
    output_length: [':i64', () => BigInt(plugin.current.outputLength)],
    output_set: [
      'i64,i64:',
      (address: bigint, length: bigint) => {
        if (length !== 0n) memory.offsetOf(Number(address), Number(length));
        plugin.current.output = Number(address);
        plugin.current.outputLength = Number(length);
      },
    ],
    error_get: [':i64', () => BigInt(plugin.current.error)],
    error_set: [
      'i64:',
      (handle: bigint) => {
        plugin.current.error = Number(handle);
      },
    ],
  };
}

/** The functions for configuration, variables, HTTP and logging. They take over the blocks that they are given. */
function serviceImports(plugin: Plugin): Record<string, RuntimeImport> {
  const { memory, variables, guest } = plugin;
  const read = (handle: bigint) => memory.read(Number(handle));
  const release = (handle: bigint) => {
    if (!plugin.needs(Number(handle))) memory.release(Number(handle));
  };
  /** The answer is stored before the key is released, so that it is safe from a plug-in that then frees the key. */
  const lookUp = (find: (key: Buffer) => string | Uint8Array | undefined): RuntimeImport => [
    'i64:i64',
    (key: bigint) => {
      const found = memory.store(find(read(key)) ?? '');
      release(key);
      return BigInt(found);
    },
  ];
  const log = (level: string): RuntimeImport => [
    'i64:',
    (message: bigint) => {
      guest.host.io('write', 2, Buffer.concat([Buffer.from(`${level}: `), read(message), Buffer.from('\n')]));
      release(message);
    },
  ];
  const config = new Map(Object.entries(guest.setup.config));
  const longestKey = [...config.keys()].reduce((most, key) => Math.max(most, Buffer.byteLength(key)), 0);
  return {
    config_get: lookUp((key) => (key.length > longestKey ? undefined : config.get(key.toString()))),
    var_get: lookUp((name) => variables.get(name)),
    var_set: [
      'i64,i64:',
      (name: bigint, value: bigint) => {
        variables.set(read(name), value === 0n ? undefined : read(value));
        release(name);
        release(value);
      },
    ],
    http_request: [
      'i64,i64:i64',
      (description: bigint, sent: bigint) => {
        const { body, ...response } = request(guest.host, read(description), read(sent));
        plugin.current.response = response;
        const received = memory.store(body);
        release(description);
        release(sent);
        return BigInt(received);
      },
    ],
    http_status_code: [':i32', () => plugin.current.response?.status ?? 0],
    http_headers: [':i64', () => BigInt(memory.store(headersAsJson(plugin.current.response?.headers ?? [])))],
    get_log_level: [':i32', () => LOG_LEVELS.indexOf('info')],
    ...Object.fromEntries(LOG_LEVELS.map((level) => [`log_${level}`, log(level)])),
  };
}

/** All the functions of `extism:host/env`, by name. */
export const runtimeImports = (plugin: Plugin): ReadonlyMap<string, RuntimeImport> =>
  new Map(Object.entries({ ...memoryImports(plugin), ...callImports(plugin), ...serviceImports(plugin) }));
