import type { Signature, ValueType } from '../../../../protocol/layout.js';
import type { ComponentFunction, CoreItem } from '../../plan.js';
import type { FunctionType, WitType } from '../../types.js';
import type { CoreExternSort, CoreExternType, CoreModule, Definition, ModuleType } from '../binary/syntax.js';

/* What the index spaces of a component hold while it is evaluated. */

/** A value type, with the facts about it that would otherwise need a walk. */
export interface ValueTypeItem {
  readonly sort: 'type';
  readonly kind: 'value';
  readonly type: WitType;
  /** The types that its definition refers to. */
  readonly parts: readonly TypeItem[];
  /** How many parts it has when it is written out as a tree, and how deep that tree is. */
  readonly size: number;
  readonly depth: number;
  /** The core values that carry it, cut off just past the most that a function takes directly. */
  readonly flat: readonly ValueType[];
  /** True if it holds a string or a list. */
  readonly usesMemory: boolean;
  readonly usesBorrow: boolean;
  readonly usesResources: boolean;
}

export interface FunctionTypeItem {
  readonly sort: 'type';
  readonly kind: 'func';
  readonly type: FunctionType;
  readonly params: readonly ValueTypeItem[];
  readonly result: ValueTypeItem | undefined;
  readonly size: number;
  readonly usesResources: boolean;
}

export interface ResourceItem {
  readonly sort: 'type';
  readonly kind: 'resource';
  readonly resource: number;
  readonly usesResources: true;
}

/** Definitions or declarations, with the scope that their outer aliases start from. */
export interface Closure {
  readonly definitions: readonly Definition[];
  readonly outer: OuterScope | undefined;
  /** False for the declarations of a type. */
  readonly isComponent: boolean;
}

/** What an outer alias can see of an enclosing component or type. */
export interface OuterScope {
  readonly closure: Closure;
  /** Set when an outer alias brings a resource into this scope, or through it. */
  usesOuterResources: boolean;
  get<S extends keyof Items>(sort: S, index: number): Items[S];
}

/** The type of an instance or a component. Each use evaluates it again, since its resources differ for each. */
export interface DeclaredTypeItem {
  readonly sort: 'type';
  readonly kind: 'instance' | 'component';
  readonly closure: Closure;
  /** True if it refers to a resource that it does not declare itself. */
  readonly usesResources: boolean;
}

export type TypeItem = ValueTypeItem | FunctionTypeItem | ResourceItem | DeclaredTypeItem;

export interface FunctionItem {
  readonly sort: 'func';
  readonly type: FunctionTypeItem;
  readonly func: ComponentFunction;
}

export interface InstanceItem {
  readonly sort: 'instance';
  readonly exports: ReadonlyMap<string, ExternItem>;
}

export interface ComponentItem {
  readonly sort: 'component';
  readonly closure: Closure;
}

export interface ModuleItem {
  readonly sort: 'core module';
  readonly type: ModuleType;
  /** Undefined where only the type is known, while a component is validated without its arguments. */
  readonly module: CoreModule | undefined;
}

/** What a component can import or export. */
export type ExternItem = TypeItem | FunctionItem | InstanceItem | ComponentItem | ModuleItem;

export type CoreExternItem = CoreExternType & { readonly item: CoreItem };

export interface CoreInstanceItem {
  readonly sort: 'core instance';
  exported(name: string): CoreExternItem | undefined;
}

export type CoreTypeItem =
  | { readonly sort: 'core type'; readonly kind: 'func'; readonly signature: Signature }
  | { readonly sort: 'core type'; readonly kind: 'module'; readonly type: ModuleType };

export type Item = ExternItem | CoreExternItem | CoreInstanceItem | CoreTypeItem;

/** The item that each index space holds. */
export type Items = { [S in CoreExternSort]: CoreExternItem & { readonly sort: S } } & {
  'core type': CoreTypeItem;
  'core module': ModuleItem;
  'core instance': CoreInstanceItem;
  func: FunctionItem;
  type: TypeItem;
  instance: InstanceItem;
  component: ComponentItem;
};
