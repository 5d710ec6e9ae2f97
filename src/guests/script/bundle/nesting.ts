import { getLineInfo, type Token, tokenizer, tokTypes } from 'acorn';
import { MAX_NESTING } from './limits.js';
import { invalidScript } from './problems.js';

const OPENING = new Set([tokTypes.parenL, tokTypes.bracketL, tokTypes.braceL, tokTypes.dollarBraceL]);
const CLOSING = new Set([tokTypes.parenR, tokTypes.bracketR, tokTypes.braceR]);

/** The tokens of TypeScript or JavaScript, up to the first that cannot be read. esbuild explains that one. */
function* tokensOf(code: string): Generator<Token> {
  try {
    // The tokenizer does not know the `@` of a decorator.
    yield* tokenizer(code.replaceAll('@', ' '), { ecmaVersion: 'latest' });
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
}

/** Refuses brackets that nest too deeply. esbuild has no such limit, and would work for many seconds and then crash. */
export function checkNesting(code: string, file: string): void {
  let depth = 0;
  for (const { type, start } of tokensOf(code)) {
    if (CLOSING.has(type)) depth--;
    else if (OPENING.has(type) && ++depth > MAX_NESTING) {
      const { line, column } = getLineInfo(code, start);
      const text = `Brackets are nested deeper than ${MAX_NESTING} levels`;
      throw invalidScript([{ text, position: { file, line, column: column + 1 } }]);
    }
  }
}
