import type { Import, Layout } from '../protocol/layout.js';
import { Rules } from '../protocol/rules.js';
import { ADDED_MODULES, BUILTINS, type BuiltinName, KINDS, ownerOf } from './registry.js';

/* Decides which built-ins an actor gets. Each kind of guest has one built-in, which goes by the kind's name. */

/** Whether an import module is among the `addedModules` of a kind. */
export const isAddedModule = (name: string): boolean => (ADDED_MODULES as readonly string[]).includes(name);

/** Whether one of `builtins` answers for an import module. */
export const answersFor = (builtins: readonly string[], module: string): boolean =>
  KINDS.some(({ name, importModules }) => builtins.includes(name) && importModules.includes(module));

/** The built-in that an import is most likely meant for. */
export const builtinFor = (entry: Import, layout: Layout): BuiltinName | undefined =>
  KINDS.find((kind) => kind.claims(entry, layout))?.name;

/** The built-in for an import module, if `'auto'` does not choose that built-in. */
export const namedBuiltinFor = (module: string): BuiltinName | undefined =>
  KINDS.find((kind) => kind.mustBeNamed && kind.importModules.includes(module))?.name;

/** What else goes wrong if an import is answered with zeros, as a clause. */
export const explainStub = (entry: Import): string | undefined =>
  KINDS.map((kind) => kind.explainStub?.(entry)).find((clause) => clause !== undefined);

type BuiltinsOption = 'auto' | readonly string[];

/** The host's own ways to answer imports. */
export interface HostAnswers {
  readonly onImport?: unknown;
  readonly imports?: object | undefined;
}

/** Whether a module imports from one of the kinds' `addedModules`. */
export const importsAddedModule = ({ imports }: Layout): boolean =>
  imports.some(({ module }) => isAddedModule(module));

/**
 * Whether built-ins may answer their `addedModules`. Under the first rules they did not, so programs answered
 * those modules themselves. They are therefore left to a host that has a way to, unless `option` names them.
 */
export function answersAddedModules(option: BuiltinsOption, rules: Rules, host: HostAnswers): boolean {
  if (rules === Rules.First) return false;
  if (option !== 'auto' && option.some((name) => isAddedModule(name))) return true;
  return !host.onImport && !ADDED_MODULES.some((module) => Object.hasOwn(host.imports ?? {}, module));
}

/** What the option `builtins` is for a module if it is not given. */
export const defaultBuiltins = (layout: Layout): 'auto' | [] =>
  ownerOf(layout)?.optionalBuiltins ? 'auto' : [];

/** The built-ins that `option` stands for. `'auto'` has the meaning that it has under `rules`. */
export function chooseBuiltins(
  layout: Layout,
  option: BuiltinsOption,
  rules: Rules = Rules.Current,
  host: HostAnswers = {},
): BuiltinName[] {
  const owner = ownerOf(layout);
  if (owner?.standalone) {
    const optional = (owner.optionalBuiltins ?? []).filter(
      (name) => option === 'auto' || option.includes(name),
    );
    return BUILTINS.filter((name) => name === owner.name || optional.includes(name));
  }
  if (option !== 'auto') {
    const listed = KINDS.filter(({ name, addedModules = [] }) =>
      [name, ...addedModules].some((each) => option.includes(each)),
    );
    const wanted = listed.flatMap(({ name, requires = [] }) => [name, ...requires]);
    return BUILTINS.filter((name) => wanted.includes(name));
  }
  const withAdded = answersAddedModules(option, rules, host);
  const imports = layout.imports.filter(({ module }) => withAdded || !isAddedModule(module));
  const claimed = new Set(imports.map((entry) => builtinFor(entry, layout)));
  return KINDS.filter(
    (kind) =>
      !kind.mustBeNamed && (claimed.has(kind.name) || kind.owns?.(layout) || kind.isNeededBy?.(layout)),
  ).map(({ name }) => name);
}

/**
 * The list to give as `builtins` for a module that needs a built-in which `'auto'` never chooses, or `undefined` if
 * it needs none. The CLI and the console use it to name that built-in for their user.
 */
export function builtinsToName(layout: Layout): BuiltinName[] | undefined {
  if (ownerOf(layout)?.standalone) return undefined;
  const automatic = chooseBuiltins(layout, 'auto');
  const claimed = new Set(layout.imports.map((entry) => builtinFor(entry, layout)));
  const left = KINDS.filter(
    (kind) => !automatic.includes(kind.name) && (claimed.has(kind.name) || kind.owns?.(layout)),
  );
  return left.length > 0 ? [...automatic, ...left.map(({ name }) => name)] : undefined;
}

/** Reads the option `builtins` as HTTP and the command line give it: `auto`, `none`, or names with commas between them. */
export const parseBuiltins = (text: string): BuiltinsOption =>
  text === 'auto' ? text : text.split(',').filter((name) => name !== 'none');
