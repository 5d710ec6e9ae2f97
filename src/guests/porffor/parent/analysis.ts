import { type Layout, type Signature, signatureOf } from '../../../protocol/layout.js';
import type { Decoder } from '../../../wasm/binary/decoder.js';
import { Op } from '../../../wasm/binary/opcodes.js';
import { entriesOf, readSections } from '../../../wasm/binary/sections.js';
import type { PorfforModule } from '../kind.js';

/*
 * Porffor gives a `function` two values ahead of its own arguments, `new.target` and `this`. It gives an
 * async function `this` alone, and an arrow neither. Only the code tells them apart. The patterns are over
 * opcodes in hex, with `L` and its index for a local.get.
 */

/**
 * Matches a constructor's return: if it was called with `new`, and perhaps unless the value is an object, it gives
 * `this`.
 */
const CONSTRUCTS = / L0 fc003 4 (?:(?:\w+ ){1,5}45 4 )?L2 (?:L3 )?f b /;
/** Matches the start of an async function, which makes the promise and then enters a try block. */
const ASYNC = /^ 10 21 6 /;

/** Spells a function's body in the form that the patterns match. */
function opcodesAsText(code: Decoder, end: number): string {
  let text = ' ';
  code.locals();
  while (code.offset < end) {
    const op = code.next();
    text += op === Op.LocalGet ? `L${code.first} ` : `${op.toString(16)} `;
  }
  return text;
}

/** How many values a function takes ahead of its own arguments. */
function hiddenValues(code: string, { params, results }: Signature): number {
  const readsFirst = / L[01] /.test(code);
  // A function that is declared void has no such returns.
  if (params.length >= 4 && (results.length === 0 ? !readsFirst : CONSTRUCTS.test(code))) return 2;
  // An async function rarely reads `this`, and an async arrow nearly always its first argument.
  return params.length >= 2 && ASYNC.test(code) && !readsFirst ? 1 : 0;
}

/** Reads the code of a module that Porffor compiled, to learn how its exports are called. */
export function analyse(layout: Layout, bytes: Uint8Array, main: number): PorfforModule {
  const { exports, imports } = layout;
  const hidden = new Map(exports.filter(({ kind }) => kind === 'function').map(({ index }) => [index, 0]));
  let func = imports.filter(({ kind }) => kind === 'function').length;
  entriesOf(readSections(bytes).code, (code) => {
    const size = code.uint();
    if (hidden.has(func))
      hidden.set(func, hiddenValues(opcodesAsText(code, code.offset + size), signatureOf(layout, func)));
    else code.take(size);
    func++;
  });
  return { main, hidden };
}
