import type { Signature } from '../../../protocol/layout.js';
import { toAddress, type Value } from '../../../protocol/values.js';
import type { GuestFunction } from '../../common/worker/builtin.js';
import type { Runtime } from './runtime.js';

type EmscriptenFunction = (...args: number[]) => unknown;

/**
 * C functions under keys such as `_gmtime_js jp:i`: a name, a letter for each parameter, and after a colon a letter
 * for the result. `i` is an int, `p` a pointer or size, `d` a double, and `j` an i64, which may come as two halves.
 * The first form of a name that fits the import is used.
 */
export type EmscriptenLibrary = Record<string, EmscriptenFunction>;

type ArgumentDecoder = (args: readonly unknown[]) => number;

/** Makes a decoder for each parameter, or gives `undefined` if the letters do not fit the signature. */
function decodersFor(
  letters: string,
  { params }: Signature,
  { word }: Runtime,
): ArgumentDecoder[] | undefined {
  const decoders: ArgumentDecoder[] = [];
  let next = 0;
  for (const letter of letters) {
    const at = next++;
    const type = params[at];
    if (letter === 'p' && type === (word === 8 ? 'i64' : 'i32'))
      decoders.push((args) => toAddress(args[at] as Value));
    else if (type === { i: 'i32', d: 'f64', j: 'i64' }[letter]) decoders.push((args) => Number(args[at]));
    else if (letter === 'j' && type === 'i32' && params[next++] === 'i32')
      decoders.push((args) => (args[at + 1] as number) * 2 ** 32 + ((args[at] as number) >>> 0));
    else return undefined;
  }
  return next === params.length ? decoders : undefined;
}

/**
 * Makes the encoder of a result, or gives `undefined` if it does not fit. Emscripten's releases differ in whether
 * they declare a result, and in its width.
 */
function encoderFor(letter: string, { results }: Signature, runtime: Runtime) {
  const [type] = results;
  if (type === undefined) return () => undefined;
  if (results.length > 1 || letter === '') return undefined;
  if (letter === 'd') return type === 'f64' || type === 'f32' ? (value: number) => value : undefined;
  if (type === 'i64') return BigInt;
  if (type !== 'i32') return undefined;
  return (value: number) => {
    if (letter === 'j') runtime.setTempRet(Math.floor(value / 2 ** 32));
    return value;
  };
}

/** Gives the function that finds an import in `library`. */
export function createImportResolver(library: EmscriptenLibrary, runtime: Runtime) {
  const forms = Object.entries(library).map(([key, call]) => {
    const [name, params = '', result = ''] = key.split(/[ :]/);
    return { name, params, result, call };
  });
  return (wanted: string, signature: Signature): GuestFunction | undefined => {
    for (const { name, params, result, call } of forms) {
      const decoders = name === wanted && decodersFor(params, signature, runtime);
      const write = decoders && encoderFor(result, signature, runtime);
      if (write) return (...args) => write(call(...decoders.map((read) => read(args))) as number);
    }
    return undefined;
  };
}
