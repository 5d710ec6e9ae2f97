import { type ExportedFunction, isUserResource } from '../../functions.js';
import { pascalCase, propertyNames } from '../../names.js';
import type { ComponentPlan, Resource } from '../../plan.js';
import type { FunctionType, WitType } from '../../types.js';
import { type ChoiceType, casesOf, isNullable } from '../../values/cases.js';

/* Spells WIT types in TypeScript. */

const RESERVED_WORDS = new Set(
  `arguments await break case catch class const continue debugger default delete do else enum eval export extends false
  finally for function if implements import in instanceof interface let new null package private protected public return
  static super switch this throw true try typeof var void while with yield`.split(/\s+/),
);

/** The names that the declarations need for themselves. */
const RESERVED_TYPES = ['Exports', 'Promise', 'Uint8Array'];

/** A bare `new` would declare a constructor. */
const keyOf = (name: string) =>
  /^[a-z_$][\w$]*$/i.test(name) && name !== 'new' ? name : JSON.stringify(name);

/** A function's parameters. Options at the end may be left out. */
export function parametersOf({ params }: FunctionType) {
  const required = params.findLastIndex(({ type }) => !isNullable(type)) + 1;
  const names = propertyNames(params.map(({ name }) => name));
  return params.map(({ type }, at) => ({ name: names[at] as string, type, optional: at >= required }));
}

/** How to spell what a type refers to. */
interface References {
  type(type: WitType): string;
  resource(resource: number): string;
}

function spellChoice(type: ChoiceType, refer: References): string {
  const { form, names, payloads } = casesOf(type);
  if (form === 'nullable') return `${refer.type(payloads[1] as WitType)} | undefined`;
  const cases = names.map((name, at) => {
    const payload = payloads[at];
    if (form === 'name') return `'${name}'`;
    return payload ? `{ tag: '${name}'; val: ${refer.type(payload)} }` : `{ tag: '${name}' }`;
  });
  return cases.join(' | ');
}

/** Spells one level of a type. */
export function spell(type: WitType, refer: References): string {
  switch (type.kind) {
    case 'bool':
      return 'boolean';
    case 's64':
    case 'u64':
      return 'bigint';
    case 'char':
    case 'string':
      return 'string';
    case 'list': {
      if (type.element.kind === 'u8') return 'Uint8Array';
      const element = refer.type(type.element);
      return element.includes(' | ') ? `(${element})[]` : `${element}[]`;
    }
    case 'tuple':
      return `[${type.items.map(refer.type).join(', ')}]`;
    case 'record': {
      const keys = propertyNames(type.fields.map(({ name }) => name)).map(keyOf);
      const fields = type.fields.map(
        (field, at) => `${keys[at]}${isNullable(field.type) ? '?' : ''}: ${refer.type(field.type)}`,
      );
      return `{ ${fields.join('; ')} }`;
    }
    case 'flags': {
      const flags = propertyNames(type.names).map((key) => `${keyOf(key)}?: boolean`);
      return `{ ${flags.join('; ')} }`;
    }
    case 'variant':
    case 'enum':
    case 'option':
    case 'result':
      return spellChoice(type, refer);
    case 'own':
    case 'borrow':
      return refer.resource(type.resource);
    default:
      return 'number';
  }
}

/** The name in PascalCase of each named type, and of each resource by its number. The first name is kept. */
export function typeNames({ exports, imports }: ComponentPlan): Map<WitType | number, string> {
  const names = new Map<WitType | number, string>();
  for (const { types, resources } of [...exports, ...imports]) {
    for (const { name, resource } of resources)
      if (!names.has(resource)) names.set(resource, pascalCase(name));
    for (const { name, type } of types) if (!names.has(type)) names.set(type, pascalCase(name));
  }
  return names;
}

/** Declares each named type when it is first referred to, so that the unused types of WASI are left out. */
class Declarations implements References {
  readonly lines: string[] = [];
  readonly #plan: ComponentPlan;
  readonly #witNames: ReadonlyMap<WitType | number, string>;
  readonly #declared = new Map<WitType | number, string>();
  /** How often each name has been taken. Two interfaces may use one name for different types. */
  readonly #uses = new Map(RESERVED_TYPES.map((name) => [name, 1]));

  constructor(plan: ComponentPlan) {
    this.#plan = plan;
    this.#witNames = typeNames(plan);
  }

  readonly type = (type: WitType): string =>
    this.#witNames.has(type) ? this.#declare(type, () => spell(type, this)) : spell(type, this);

  /** A handle is a string. The optional property keeps the handles of two resources apart. */
  resource(resource: number): string {
    return this.#declare(resource, (name) =>
      isUserResource(this.#plan.resources[resource] as Resource)
        ? 'unknown'
        : `string & { readonly $resource?: '${name}' }`,
    );
  }

  #declare(item: WitType | number, define: (name: string) => string): string {
    const known = this.#declared.get(item);
    if (known) return known;
    const wanted = this.#witNames.get(item) ?? 'Resource';
    const count = (this.#uses.get(wanted) ?? 0) + 1;
    const name = count === 1 ? wanted : `${wanted}_${count}`;
    this.#uses.set(wanted, count);
    this.#declared.set(item, name);
    const definition = define(name);
    this.lines.push(`export type ${name} = ${definition};`);
    return name;
  }
}

/** A property of `exports`. A resource is both a function, its constructor, and an object of further functions. */
interface Member {
  signature?: string;
  readonly members: Map<string, Member>;
}

function memberLines({ members }: Member): string[] {
  return [...members].flatMap(([name, member]) => {
    if (member.members.size === 0) return `${keyOf(name)}${member.signature};`;
    const body = [...(member.signature ? [`${member.signature};`] : []), ...memberLines(member)];
    return [`${keyOf(name)}: {`, ...body.map((line) => `  ${line}`), '};'];
  });
}

/** What follows a function's name in a TypeScript interface. */
function signatureOf(type: FunctionType, refer: References): string {
  const params = parametersOf(type).map(({ name, type, optional }) => {
    const identifier = RESERVED_WORDS.has(name) ? `${name}_` : name.replaceAll('-', '_');
    return `${identifier}${optional ? '?' : ''}: ${refer.type(type)}`;
  });
  return `(${params.join(', ')}): Promise<${type.result ? refer.type(type.result) : 'void'}>`;
}

/** The interface `Exports`, with each function under its shortest name, and the types that it uses. */
export function printTypeScript(plan: ComponentPlan, functions: readonly ExportedFunction[]): string {
  const declarations = new Declarations(plan);
  const root: Member = { members: new Map() };
  for (const { paths, type } of functions) {
    let member = root;
    for (const name of paths[0] ?? []) {
      const next = member.members.get(name) ?? { members: new Map() };
      member.members.set(name, next);
      member = next;
    }
    member.signature = signatureOf(type, declarations);
  }
  const lines = ['export interface Exports {', ...memberLines(root).map((line) => `  ${line}`), '}'];
  return [...lines, ...(declarations.lines.length > 0 ? [''] : []), ...declarations.lines].join('\n');
}
