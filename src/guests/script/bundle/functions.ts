import type { AnyNode, Class, Function as FunctionNode, ObjectExpression, Pattern } from 'acorn';
import type { ParsedModule } from './module.js';

/** One of an actor's functions. A rest parameter's name starts with `...`, and a destructured one is `argN`. */
export interface ScriptFunction {
  name: string;
  params: string[];
}

/** Members by name. One that is not a function is `undefined`, and hides an inherited method of its name. */
type Members = Map<string, FunctionNode | undefined>;

/** The most variables, base classes and spread objects that are followed for one script. It also ends cycles. */
const MAX_STEPS = 100_000;
const MAX_DEPTH = 100;

/** Lists the methods of the default export, or else the exported functions, as far as the syntax shows them. */
export function listFunctions(module: ParsedModule): ScriptFunction[] {
  const scope = new TopLevelScope(module);
  const main = scope.variable(module.exports.get('default'));
  const members: Members = main ? scope.membersOf(main) : new Map();
  if (members.size === 0) {
    for (const [name, local] of module.exports) {
      if (name !== 'default') members.set(name, asFunction(scope.variable(local)));
    }
  }
  return [...members].flatMap(([name, node]) =>
    node ? [{ name, params: node.params.map((param, index) => paramName(module, param, index)) }] : [],
  );
}

function paramName(module: ParsedModule, param: Pattern, index: number): string {
  if (param.type === 'AssignmentPattern') return paramName(module, param.left, index);
  if (param.type === 'RestElement') return `...${paramName(module, param.argument, index)}`;
  if (param.type !== 'Identifier') return `arg${index}`;
  return module.lookup.atOffset(module.code, param.start)?.name ?? param.name;
}

const asFunction = (node: AnyNode | undefined): FunctionNode | undefined =>
  node?.type.includes('Function') ? (node as FunctionNode) : undefined;

function keyName({ key, computed }: { key: AnyNode; computed: boolean }): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !computed ? key.name : undefined;
}

/** The module's top-level variables, each with the expression that it was first given. */
class TopLevelScope {
  readonly #values = new Map<string, AnyNode>();
  #steps = 0;

  constructor({ program }: ParsedModule) {
    // Lowering a top-level `using` moves the module's statements into a `try`.
    for (const node of program.body.flatMap((node): AnyNode[] =>
      node.type === 'TryStatement' ? node.block.body : [node],
    )) {
      if (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration')
        this.#declare(node.id, node);
      else if (node.type === 'VariableDeclaration') {
        for (const { id, init } of node.declarations) if (init) this.#declare(id, init);
      } else if (node.type === 'ExpressionStatement' && node.expression.type === 'AssignmentExpression') {
        this.#declare(node.expression.left, node.expression.right);
      }
    }
  }

  variable(name: string | undefined, depth = 0): AnyNode | undefined {
    return name === undefined ? undefined : this.#resolve(this.#values.get(name), depth + 1);
  }

  membersOf(expression: AnyNode, depth = 0): Members {
    const node = this.#resolve(expression, depth);
    if (node?.type === 'ClassDeclaration' || node?.type === 'ClassExpression')
      return this.#classMembers(node, depth);
    if (node?.type === 'ObjectExpression') return this.#objectMembers(node, depth);
    return node?.type === 'NewExpression' ? this.membersOf(node.callee, depth + 1) : new Map();
  }

  #declare(target: AnyNode | null, value: AnyNode): void {
    if (target?.type === 'Identifier' && !this.#values.has(target.name)) this.#values.set(target.name, value);
  }

  /** Follows variables, and looks through the call `helper(function, "name")` by which esbuild keeps a name. */
  #resolve(node: AnyNode | null | undefined, depth: number): AnyNode | undefined {
    if (!node || depth > MAX_DEPTH || ++this.#steps > MAX_STEPS) return undefined;
    if (node.type === 'Identifier') return this.variable(node.name, depth);
    if (node.type === 'CallExpression' && node.arguments[1]?.type === 'Literal') {
      return asFunction(node.arguments[0]) ? node.arguments[0] : node;
    }
    return node;
  }

  #classMembers({ superClass, body }: Class, depth: number): Members {
    const members: Members = new Map();
    for (const member of body.body) {
      if (member.type === 'StaticBlock' || member.static) continue;
      const name = keyName(member);
      if (name === undefined || name === 'constructor') continue;
      const isAccessor = member.type === 'MethodDefinition' && member.kind !== 'method';
      members.set(name, isAccessor ? undefined : asFunction(this.#resolve(member.value, depth)));
    }
    for (const [name, method] of superClass ? this.membersOf(superClass, depth + 1) : []) {
      if (!members.has(name)) members.set(name, method);
    }
    return members;
  }

  #objectMembers({ properties }: ObjectExpression, depth: number): Members {
    const members: Members = new Map();
    for (const property of properties) {
      if (property.type === 'SpreadElement') {
        for (const [name, method] of this.membersOf(property.argument, depth + 1)) members.set(name, method);
        continue;
      }
      const name = keyName(property);
      if (name === undefined) continue;
      members.set(
        name,
        property.kind === 'init' ? asFunction(this.#resolve(property.value, depth)) : undefined,
      );
    }
    return members;
  }
}
