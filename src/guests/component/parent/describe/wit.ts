import type { ComponentPlan, WitInterface } from '../../plan.js';
import type { FunctionType, WitType } from '../../types.js';

/* Prints a component's world in WIT. A binary keeps no name for its world, so it is `root`, as in other tools. */

const KEYWORDS = new Set(
  `as async bool borrow char constructor enum error-context export f32 f64 flags from func future import include
  interface list map option own package record resource result s8 s16 s32 s64 static stream string tuple type u8 u16
  u32 u64 use variant with world`.split(/\s+/),
);

/** A value type, or the number of a resource. */
type Nameable = WitType | number;

/** The interface that first names each type, and the name that it has there. */
type Origins = ReadonlyMap<Nameable, { readonly from: string; readonly name: string }>;

const identifier = (name: string) => (KEYWORDS.has(name) ? `%${name}` : name);

const block = (head: string, lines: readonly string[]) => [
  `${head} {`,
  ...lines.map((line) => line && `  ${line}`),
  '}',
];

/** Joins groups of lines, with an empty line between them. */
const spaced = (groups: readonly (readonly string[])[]) =>
  groups.filter((lines) => lines.length > 0).flatMap((lines, at) => (at > 0 ? ['', ...lines] : lines));

const namedItems = ({ resources, types }: WitInterface): { name: string; item: Nameable }[] => [
  ...resources.map(({ name, resource }) => ({ name, item: resource })),
  ...types.map(({ name, type }) => ({ name, item: type })),
];

/** Splits `wasi:io/poll@0.2.3` into the package `wasi:io@0.2.3` and the name `poll`. A plain name has no package. */
function splitName(fullName: string): { packageName?: string; name: string; path: string } {
  const [, namespace, inPackage, name, version = ''] =
    /^([^:]+):([^/]+)\/([^@]+)(@.*)?$/.exec(fullName) ?? [];
  if (!namespace || !inPackage || !name) return { name: identifier(fullName), path: identifier(fullName) };
  const prefix = `${identifier(namespace)}:${identifier(inPackage)}`;
  return {
    packageName: prefix + version,
    name: identifier(name),
    path: `${prefix}/${identifier(name)}${version}`,
  };
}

/** Prints the items of one interface, or of the world itself. */
class InterfacePrinter {
  readonly #interface: WitInterface;
  readonly #origins: Origins;
  readonly #names = new Map<Nameable, string>();
  /** The printed functions of each resource, by its name. */
  readonly #resourceMembers = new Map<string, string[]>();

  constructor(printed: WitInterface, origins: Origins) {
    this.#interface = printed;
    this.#origins = origins;
    for (const { name, item } of namedItems(printed)) if (!this.#names.has(item)) this.#names.set(item, name);
    for (const { name, func } of printed.functions) {
      const [, role, owner, member = ''] = /^\[(\w+)\]([^.]+)\.?(.*)$/.exec(name) ?? [];
      if (owner === undefined) continue;
      const members = this.#resourceMembers.get(owner) ?? [];
      members.push(this.#member(role, member, func.type));
      this.#resourceMembers.set(owner, members);
    }
  }

  /** The `use` statements, and then each type that the interface defines. */
  types(): string[][] {
    const uses = new Map<string, string[]>();
    const definitions: string[][] = [];
    for (const { name, item } of namedItems(this.#interface)) {
      const origin = this.#origins.get(item);
      if (this.#names.get(item) !== name)
        definitions.push([`type ${identifier(name)} = ${this.#nameOf(item)};`]);
      else if (origin && origin.from !== this.#interface.name && origin.from !== '') {
        const used = uses.get(origin.from) ?? [];
        used.push(identifier(origin.name) + (origin.name === name ? '' : ` as ${identifier(name)}`));
        uses.set(origin.from, used);
      } else definitions.push(typeof item === 'number' ? this.#resource(name) : this.#definition(name, item));
    }
    const statements = [...uses].map(([from, names]) => `use ${this.#pathTo(from)}.{${names.join(', ')}};`);
    return [statements, ...definitions];
  }

  /** The functions that belong to no resource. */
  functions(): string[] {
    return this.#interface.functions
      .filter(({ name }) => !name.startsWith('['))
      .map(({ name, func }) => `${identifier(name)}: func${this.#signature(func.type)};`);
  }

  #pathTo(from: string): string {
    const { packageName, name, path } = splitName(from);
    return packageName === splitName(this.#interface.name).packageName ? name : path;
  }

  /** Prints a function of a resource, whose name in the binary is `[role]resource.member`. */
  #member(role: string | undefined, member: string, type: FunctionType): string {
    if (role === 'static') return `${identifier(member)}: static func${this.#signature(type)};`;
    if (role === 'method') {
      return `${identifier(member)}: func${this.#signature({ ...type, params: type.params.slice(1) })};`;
    }
    // A constructor states its result only if it can fail.
    return `constructor${this.#signature(type.result?.kind === 'own' ? { ...type, result: undefined } : type)};`;
  }

  #resource(resourceName: string): string[] {
    const members = this.#resourceMembers.get(resourceName) ?? [];
    const head = `resource ${identifier(resourceName)}`;
    return members.length > 0 ? block(head, members) : [`${head};`];
  }

  #signature({ params, result }: FunctionType): string {
    const list = params.map(({ name, type }) => `${identifier(name)}: ${this.#reference(type)}`);
    return `(${list.join(', ')})${result ? ` -> ${this.#reference(result)}` : ''}`;
  }

  #definition(name: string, type: WitType): string[] {
    const members = this.#members(type)?.map((member) => `${member},`);
    if (members) return block(`${type.kind} ${identifier(name)}`, members);
    return [`type ${identifier(name)} = ${this.#structure(type)};`];
  }

  #members(type: WitType): string[] | undefined {
    if ('names' in type) return type.names.map(identifier);
    if ('fields' in type)
      return type.fields.map((it) => `${identifier(it.name)}: ${this.#reference(it.type)}`);
    if (!('cases' in type)) return undefined;
    return type.cases.map((it) => identifier(it.name) + (it.type ? `(${this.#reference(it.type)})` : ''));
  }

  #nameOf(item: Nameable): string {
    return identifier(this.#names.get(item) ?? this.#origins.get(item)?.name ?? 'unnamed');
  }

  #reference(type: WitType): string {
    const needsName = 'names' in type || 'fields' in type || 'cases' in type;
    return needsName || this.#names.has(type) ? this.#nameOf(type) : this.#structure(type);
  }

  #structure(type: WitType): string {
    switch (type.kind) {
      case 'list':
        return `list<${this.#reference(type.element)}>`;
      case 'option':
        return `option<${this.#reference(type.some)}>`;
      case 'tuple':
        return `tuple<${type.items.map((item) => this.#reference(item)).join(', ')}>`;
      case 'result': {
        const ok = type.ok && this.#reference(type.ok);
        if (type.err) return `result<${ok ?? '_'}, ${this.#reference(type.err)}>`;
        return ok ? `result<${ok}>` : 'result';
      }
      case 'own':
        return this.#nameOf(type.resource);
      case 'borrow':
        return `borrow<${this.#nameOf(type.resource)}>`;
      default:
        return type.kind;
    }
  }
}

function originsOf(plan: ComponentPlan): Origins {
  const origins = new Map<Nameable, { from: string; name: string }>();
  // The world's own types may come from its interfaces, but never the reverse.
  const all = [...plan.imports, ...plan.exports].sort((a, b) => Number(!a.name) - Number(!b.name));
  for (const each of all) {
    for (const { name, item } of namedItems(each)) {
      if (!origins.has(item)) origins.set(item, { from: each.name, name });
    }
  }
  return origins;
}

/** The component's world, followed by the packages of the interfaces that it imports and exports. */
export function printWit(plan: ComponentPlan): string {
  const origins = originsOf(plan);
  const packages = new Map<string, Map<string, string[]>>();
  const worldImports = plan.imports.find(({ name }) => name === '');

  const worldItems = (direction: 'import' | 'export', each: WitInterface): string[] => {
    if (each.name === '') {
      // Exported functions refer to the world's types, which the binary lists among its imports.
      const types = direction === 'export' ? [...(worldImports?.types ?? []), ...each.types] : each.types;
      const functions = new InterfacePrinter({ ...each, types }, origins).functions();
      const definitions = new InterfacePrinter(each, origins).types().flat();
      return [...definitions, ...functions.map((line) => `${direction} ${line}`)];
    }
    const printer = new InterfacePrinter(each, origins);
    const body = spaced([...printer.types(), printer.functions()]);
    const { packageName, name, path } = splitName(each.name);
    if (!packageName) return block(`${direction} ${name}: interface`, body);
    const interfaces = packages.get(packageName) ?? new Map<string, string[]>();
    // Where an interface is both imported and exported, the export stays: an import lists only what is used.
    packages.set(packageName, interfaces.set(name, block(`interface ${name}`, body)));
    return [`${direction} ${path};`];
  };

  const world = spaced([
    plan.imports.flatMap((each) => worldItems('import', each)),
    plan.exports.flatMap((each) => worldItems('export', each)),
  ]);
  return spaced([
    ['package root:component;'],
    block('world root', world),
    ...[...packages].map(([name, interfaces]) => block(`package ${name}`, spaced([...interfaces.values()]))),
  ]).join('\n');
}
