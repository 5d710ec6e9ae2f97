/*
 * The description of a typed guest's functions. It is plain data, because the CLI, the console and the HTTP routes
 * may have only what `describe` says of an actor, and not its module.
 */

/**
 * How a value is written where only text or JSON can be given, as on the command line.
 *
 * - `json`: a word is JSON, or else a string. JSON is taken as it is.
 * - `text`: a word is the string itself, whatever it looks like. JSON is taken as it is.
 * - `bytes`: a word stands for its UTF-8. In JSON, bytes are `{ "base64": "…" }`.
 * - `number`: a core WebAssembly value. In JSON, an i64 or a float that is not finite is a string.
 */
export type ValueForm = 'json' | 'text' | 'bytes' | 'number';

/** What is known of a parameter or a result. */
export interface ValueDescription {
  /** The type in TypeScript's notation, for people to read. */
  readonly type: string;
  readonly form: ValueForm;
}

export interface ParameterDescription extends ValueDescription {
  readonly name: string;
  readonly optional?: boolean;
  /** True if this parameter takes all remaining arguments. */
  readonly rest?: boolean;
}

/** A function that takes and gives JavaScript values. */
export interface FunctionDescription {
  readonly name: string;
  readonly params: readonly ParameterDescription[];
  readonly returns: ValueDescription;
}
