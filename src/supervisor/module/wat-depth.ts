const TOKEN = /;;[^\n]*|\(;|["()]|[^\s"();]+/g;
const COMMENT_EDGE = /\(;|;\)/g;
const STRING_EDGE = /\\.|["\n]/g;

const OPENERS = new Set(['block', 'loop', 'if', 'try', 'try_table']);
const CLOSERS = new Set(['end', 'delegate']);
/** The arms of an `if` or `try`, which do not count as a level of nesting. */
const ARMS = new Set(['then', 'else', 'do', 'catch', 'catch_all']);

/**
 * Returns the offset at which WAT text first nests deeper than `limit`, counting both brackets and flat
 * blocks.
 */
export function findTooDeep(text: string, limit: number): number | undefined {
  /** The depth outside each open bracket. */
  const outer: number[] = [];
  let depth = 0;
  let previous = '';
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match;
    if (token.startsWith(';;')) continue;
    if (token === '(;') {
      TOKEN.lastIndex = endOfComment(text, TOKEN.lastIndex);
      continue;
    }
    if (token === '"') TOKEN.lastIndex = endOfString(text, TOKEN.lastIndex);
    else if (token === '(') outer.push(depth++);
    else if (token === ')') depth = outer.pop() ?? 0;
    else if (previous === '(') depth -= ARMS.has(token) ? 1 : 0;
    else if (OPENERS.has(token)) depth++;
    else if (CLOSERS.has(token)) depth--;
    if (depth > limit) return match.index;
    previous = token;
  }
  return undefined;
}

function endOfComment(text: string, from: number): number {
  COMMENT_EDGE.lastIndex = from;
  for (let open = 1; open > 0; ) {
    const edge = COMMENT_EDGE.exec(text);
    if (!edge) return text.length;
    open += edge[0] === '(;' ? 1 : -1;
  }
  return COMMENT_EDGE.lastIndex;
}

function endOfString(text: string, from: number): number {
  STRING_EDGE.lastIndex = from;
  for (let edge = STRING_EDGE.exec(text); edge; edge = STRING_EDGE.exec(text)) {
    if (edge[0].length === 1) return STRING_EDGE.lastIndex;
  }
  return text.length;
}
