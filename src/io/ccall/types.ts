import type { Value } from '../../protocol/values.js';
import type { Bytes } from '../memory.js';

interface Arguments {
  number: Value;
  boolean: boolean;
  string: string | null | undefined | 0;
  array: Bytes | readonly number[] | null | undefined;
  utf8: string;
  bytes: Bytes | readonly number[];
  json: unknown;
  'as-string': string | null;
}

interface Results {
  number: Value;
  boolean: boolean;
  string: string;
  utf8: string;
  bytes: Uint8Array;
  json: unknown;
  'as-string': string | null;
}

export type CParam = keyof Arguments;
export type CReturn = keyof Results | null;
export type CArguments<Params extends readonly CParam[]> = {
  readonly [I in keyof Params]: Arguments[Params[I]];
};
export type CResult<Returns extends CReturn> = Returns extends keyof Results ? Results[Returns] : undefined;

/** What `ccall` takes besides the options of any call. */
export interface FreeOption {
  /** Frees the text or bytes that the function returns, once they are copied. */
  readonly free?: boolean;
}

/** `ccall` and `cwrap`, for an actor whose calls take `Options`. */
export interface CCalls<Options> {
  /** Calls a function in one turn. Text and bytes are copied in, and freed again whatever happens. */
  ccall<Returns extends CReturn, const Params extends readonly CParam[] = []>(
    name: string,
    returns: Returns,
    params?: Params,
    args?: CArguments<Params>,
    options?: Options & FreeOption,
  ): Promise<CResult<Returns>>;
  /** `ccall`, as a function of the arguments. Options after those take the place of the ones given here. */
  cwrap<Returns extends CReturn, const Params extends readonly CParam[] = []>(
    name: string,
    returns: Returns,
    params?: Params,
    options?: Options & FreeOption,
  ): (...args: [...CArguments<Params>, options?: Options & FreeOption]) => Promise<CResult<Returns>>;
}
