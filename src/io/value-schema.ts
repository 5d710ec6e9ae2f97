/**
 * The JSON form of a typed guest's value, in the part of JSON Schema that is needed for it. It documents the form,
 * and tells the HTTP routes and the CLI how to read the form back.
 */
export interface ValueSchema {
  readonly type?: string | readonly string[];
  /**
   * Names what JSON lacks. `int64` and `uint64` are a bigint, `float` and `double` may be a string such as "NaN", and
   * `bytes` is a `Uint8Array`.
   */
  readonly format?: 'int64' | 'uint64' | 'float' | 'double' | 'bytes';
  readonly description?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly minLength?: number;
  readonly maxLength?: number;
  readonly pattern?: string;
  readonly const?: string;
  readonly enum?: readonly string[];
  readonly items?: ValueSchema | false;
  readonly prefixItems?: readonly ValueSchema[];
  readonly minItems?: number;
  readonly properties?: Readonly<Record<string, ValueSchema>>;
  readonly required?: readonly string[];
  /** A value that may be absent: its schema, and then that of `null`, which stands for `undefined`. */
  readonly anyOf?: readonly [ValueSchema, { readonly type: 'null' }];
  /** Objects that differ in the constant of their property `tag`. */
  readonly oneOf?: readonly ValueSchema[];
}
