/*
 * The types of the Component Model, as plain data that can be cloned to a worker. A type that is used twice is one
 * object, so code that walks types must not expand them into a tree. Names are in kebab case, as in the binary.
 */

export type Primitive =
  'bool' | 's8' | 'u8' | 's16' | 'u16' | 's32' | 'u32' | 's64' | 'u64' | 'f32' | 'f64' | 'char' | 'string';

/** A field of a record, or a parameter of a function. */
export interface Field {
  readonly name: string;
  readonly type: WitType;
}

export interface VariantCase {
  readonly name: string;
  readonly type: WitType | undefined;
}

/** The type of a value. Its name, if it has one, is in `WitInterface.types`. */
export type WitType =
  | { readonly kind: Primitive }
  | { readonly kind: 'list'; readonly element: WitType }
  | { readonly kind: 'record'; readonly fields: readonly Field[] }
  | { readonly kind: 'tuple'; readonly items: readonly WitType[] }
  | { readonly kind: 'variant'; readonly cases: readonly VariantCase[] }
  | { readonly kind: 'enum' | 'flags'; readonly names: readonly string[] }
  | { readonly kind: 'option'; readonly some: WitType }
  | { readonly kind: 'result'; readonly ok: WitType | undefined; readonly err: WitType | undefined }
  /** `resource` is an index into `ComponentPlan.resources`. */
  | { readonly kind: 'own' | 'borrow'; readonly resource: number };

export interface FunctionType {
  readonly params: readonly Field[];
  readonly result: WitType | undefined;
}
