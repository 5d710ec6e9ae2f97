import type { Memory } from '../../io/memory.js';
import { messageOf } from '../../protocol/errors.js';
import { FUNCTIONS, type Words } from './functions.js';
import type { Screen } from './screen.js';

export { viewOf } from './layout.js';
export { screenSchema } from './schema.js';
export { click, emptyScreen, listens, type Screen } from './screen.js';
export type { ScreenView } from './view.js';

export const GUI_IMPORTS: readonly string[] = [...FUNCTIONS.keys()];

/**
 * Handles a call to one of `GUI_IMPORTS`. It changes `screen` in place, and writes any result over `argv`.
 */
export async function nativeCall(
  screen: Screen,
  importName: string,
  func: number,
  argv: number,
  argc: number,
  memory: Memory,
): Promise<void> {
  try {
    const forms = FUNCTIONS.get(importName)?.filter(({ id }) => id === func) ?? [];
    if (forms.length === 0) throw new Error('there is no such function');
    const form = forms.find((each) => each.argc === argc);
    if (!form) throw new Error(`argc must be ${forms.map((each) => each.argc).join(' or ')}, but is ${argc}`);
    const bytes = Buffer.from(await memory.read(argv >>> 0, argc * 4));
    const word = (i: number): number => (i < argc ? bytes.readUInt32LE(i * 4) : 0);
    const words: Words = [word(0), word(1), word(2), word(3), word(4)];
    const result = await form.run(screen, words, memory);
    if (result !== undefined) await memory.write(argv >>> 0, Uint32Array.from([result].flat()));
  } catch (cause) {
    throw new Error(`${importName}, function ${func}: ${messageOf(cause)}`, { cause });
  }
}
