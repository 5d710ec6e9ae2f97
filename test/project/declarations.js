import { posix } from 'node:path';
import { read } from './support.js';

const DECLARED = /^(?:export )?(?:declare )?(?:abstract )?(?:interface|type|class|function|const) (\w+)/;
const BORROWED = /^(?:import|export)(?: type)? \{([^}]*)\} from '(\.[^']+)'/;

/** A built .d.ts file: what it declares, and where its other names come from. */
function parse(path) {
  const text = read(path).replace(/^ *\/\*[\s\S]*?\*\/\n|^ *#private;\n/gm, '');
  const [declared, borrowed, exported] = [new Map(), new Map(), []];
  for (const statement of text.trim().split(/\n(?=[a-z])/)) {
    const [, name] = DECLARED.exec(statement) ?? [];
    const [, list = /^export(?: type)? \{([^}]*)\}/.exec(statement)?.[1] ?? '', from] =
      BORROWED.exec(statement) ?? [];
    const names = name ? [name] : (list.match(/\w+(?=\s*(,|$))/g) ?? []);
    if (name)
      declared.set(name, [...(declared.get(name) ?? []), statement.replace(/^(export )?(declare )?/, '')]);
    for (const each of from ? names : [])
      borrowed.set(each, posix.join(posix.dirname(path), from).replace(/\.js$/, '.d.ts'));
    if (statement.startsWith('export')) exported.push(...names);
  }
  return { declared, borrowed, exported };
}

/** The names that each entry exports, and then every declaration that they lead to, without comments. */
export function publicDeclarations(entries) {
  const [seen, found] = [new Set(), []];
  function visit(path, name) {
    if (seen.has(`${path} ${name}`)) return;
    seen.add(`${path} ${name}`);
    const { declared, borrowed } = parse(path);
    if (borrowed.has(name)) visit(borrowed.get(name), name);
    for (const text of declared.get(name) ?? []) {
      found.push({ name, text });
      // Not the names of members or parameters.
      for (const word of text.replace(/'[^']*'/g, '').match(/\b(?:[A-Z]\w*\b(?![?:(])|(?<=typeof )\w+)/g) ??
        [])
        visit(path, word);
    }
  }
  const heads = Object.entries(entries).map(([entry, path]) => {
    const names = [...new Set(parse(path).exported)].sort();
    for (const name of names) visit(path, name);
    return [`# ${entry}`, ...names].join('\n');
  });
  const texts = found.sort((a, b) => a.name.localeCompare(b.name, 'en')).map(({ text }) => text);
  return `${[...heads, '# Declarations', ...texts].join('\n\n')}\n`;
}
