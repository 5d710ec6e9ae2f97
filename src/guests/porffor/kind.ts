import { type Layout, signatureOf } from '../../protocol/layout.js';
import type { GuestKind } from '../kind.js';

/** What the parent finds out about a Porffor module, and passes to the worker as `Setup.kindData`. */
export interface PorfforModule {
  /** The function that runs the top-level code. */
  readonly main: number;
  /** For each exported function, how many values such as `this` it takes ahead of its own arguments. */
  readonly hidden: ReadonlyMap<number, number>;
}

/** The export that runs the top-level code. */
export const MAIN_EXPORT = 'm';

function isPorffor(layout: Layout): boolean {
  const { exports } = layout;
  const main = exports.find(({ kind, name }) => kind === 'function' && name === MAIN_EXPORT);
  if (!main || signatureOf(layout, main.index).results.join() !== 'f64,i32') return false;
  return exports.some(({ kind, name }) => name === (kind === 'tag' ? '0' : kind === 'memory' && '$'));
}

/** JavaScript that Porffor has compiled ahead of time. */
export const porffor: GuestKind<'porffor'> = {
  name: 'porffor',
  importModules: [''],
  claims: ({ module }, layout) => module === '' && isPorffor(layout),
  owns: isPorffor,
  // Porffor keeps no stack in memory.
  toolchain: { id: 'porffor', title: 'Porffor', stack: { noPointer: true } },
};
