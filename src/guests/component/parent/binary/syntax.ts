import type { GlobalType, MemoryType, Signature, TableType } from '../../../../protocol/layout.js';
import type { CanonOptions } from '../../plan.js';
import type { Primitive } from '../../types.js';

/* A component as its binary spells it: a list of definitions, which refer to earlier ones by index. */

export type CoreExternSort = 'core func' | 'core table' | 'core memory' | 'core global' | 'core tag';
export type ExternSort = 'core module' | 'func' | 'type' | 'component' | 'instance';
/** The index spaces of a component. */
export type Sort = CoreExternSort | ExternSort | 'core type' | 'core instance';

export interface SortIndex<S extends Sort = Sort> {
  readonly sort: S;
  readonly index: number;
}

export interface NamedIndex<S extends Sort> extends SortIndex<S> {
  readonly name: string;
}

/** The type of what a core module imports or exports. `Func` is a signature, or the index of one. */
export type CoreExternType<Func = Signature> =
  | { readonly sort: 'core func' | 'core tag'; readonly type: Func }
  | { readonly sort: 'core table'; readonly type: TableType }
  | { readonly sort: 'core memory'; readonly type: MemoryType }
  | { readonly sort: 'core global'; readonly type: GlobalType };

export interface ModuleType {
  readonly imports: readonly {
    readonly module: string;
    readonly name: string;
    readonly type: CoreExternType;
  }[];
  readonly exports: ReadonlyMap<string, CoreExternType>;
}

/** A core module that is embedded in the binary. */
export interface CoreModule {
  readonly offset: number;
  readonly length: number;
  readonly type: ModuleType;
}

export type ModuleDeclaration =
  | {
      readonly kind: 'import';
      readonly module: string;
      readonly name: string;
      readonly type: CoreExternType<number>;
    }
  | { readonly kind: 'export'; readonly name: string; readonly type: CoreExternType<number> }
  | { readonly kind: 'type'; readonly signature: Signature }
  | { readonly kind: 'outer alias'; readonly count: number; readonly index: number };

export type CoreTypeSyntax =
  | { readonly kind: 'func'; readonly signature: Signature }
  | { readonly kind: 'module'; readonly declarations: readonly ModuleDeclaration[] };

/** A primitive type, or the index of a defined one. */
export type TypeReference = Primitive | number;

export interface Labelled<T> {
  readonly name: string;
  readonly type: T;
}

export type ValueTypeSyntax =
  | { readonly kind: 'primitive'; readonly name: Primitive }
  | { readonly kind: 'list' | 'option'; readonly element: TypeReference }
  | { readonly kind: 'record'; readonly fields: readonly Labelled<TypeReference>[] }
  | { readonly kind: 'tuple'; readonly items: readonly TypeReference[] }
  | { readonly kind: 'variant'; readonly cases: readonly Labelled<TypeReference | undefined>[] }
  | { readonly kind: 'enum' | 'flags'; readonly names: readonly string[] }
  | {
      readonly kind: 'result';
      readonly ok: TypeReference | undefined;
      readonly err: TypeReference | undefined;
    }
  | { readonly kind: 'own' | 'borrow'; readonly index: number };

export interface FunctionTypeSyntax {
  readonly kind: 'func';
  readonly params: readonly Labelled<TypeReference>[];
  readonly result: TypeReference | undefined;
}

export type TypeSyntax =
  | ValueTypeSyntax
  | FunctionTypeSyntax
  | { readonly kind: 'component' | 'instance'; readonly declarations: readonly Definition[] }
  | { readonly kind: 'resource'; readonly destructor: number | undefined };

/** What an import or an export must be. A type with an `index` equals that type; one without is any resource. */
export type ExternType = SortIndex<ExternSort> | { readonly sort: 'type'; readonly index: undefined };

export interface OptionsSyntax {
  encoding?: CanonOptions['encoding'];
  memory?: number;
  realloc?: number;
  postReturn?: number;
}

export type Alias =
  | {
      readonly kind: 'export alias' | 'core export alias';
      readonly sort: Sort;
      readonly instance: number;
      readonly name: string;
    }
  | { readonly kind: 'outer alias'; readonly sort: Sort; readonly count: number; readonly index: number };

export type Canon =
  | { readonly kind: 'lift'; readonly func: number; readonly options: OptionsSyntax; readonly type: number }
  | { readonly kind: 'lower'; readonly func: number; readonly options: OptionsSyntax }
  | { readonly kind: 'resource.new' | 'resource.drop' | 'resource.rep'; readonly type: number };

/** An entry of a component, or a declaration in a component type or an instance type. */
export type Definition =
  | Alias
  | Canon
  | { readonly kind: 'core module'; readonly module: CoreModule }
  | {
      readonly kind: 'core instantiate';
      readonly module: number;
      /** The index of the core instance for each module name that is imported from. */
      readonly args: ReadonlyMap<string, number>;
    }
  | { readonly kind: 'core inline instance'; readonly exports: readonly NamedIndex<CoreExternSort>[] }
  | { readonly kind: 'core type'; readonly type: CoreTypeSyntax }
  | { readonly kind: 'component'; readonly definitions: readonly Definition[] }
  | {
      readonly kind: 'instantiate';
      readonly component: number;
      readonly args: readonly NamedIndex<ExternSort>[];
    }
  | { readonly kind: 'inline instance'; readonly exports: readonly NamedIndex<ExternSort>[] }
  | { readonly kind: 'type'; readonly type: TypeSyntax }
  | { readonly kind: 'import' | 'export declaration'; readonly name: string; readonly type: ExternType }
  | ({ readonly kind: 'export'; readonly ascribed: ExternType | undefined } & NamedIndex<ExternSort>);
