import { signatureOf } from '../../../protocol/layout.js';
import type { GuestInstance } from '../../common/worker/instance.js';

const OWN = ['print', 'printChar', 'time', 'timeOrigin'] as const;
export type OwnImport = (typeof OWN)[number];

const A = 97;
const LETTERS = 128 - A;

/**
 * Finds Porffor's own imports, by function index. Porffor names imports a, b, c… as they are created, and keeps only
 * those in use. Custom imports may come before its own four or after them, so its own are recognised by their types,
 * and by which ones the option `imports` leaves unanswered.
 */
export function findOwnImports({ layout, setup }: GuestInstance): Map<number, OwnImport> {
  const entries = layout.imports.filter(
    ({ kind, module, name }) => kind === 'function' && module === '' && name.length === 1,
  );
  const guesses = Array.from({ length: LETTERS }, (_, shift) =>
    entries.flatMap(({ name, index }) => {
      const own = OWN[name.charCodeAt(0) - A - shift];
      return own ? [[index, own] as const] : [];
    }),
  );
  const fitting = guesses.filter((guess) =>
    guess.every(([index, own]) => {
      const { params, results } = signatureOf(layout, index);
      return `${params}:${results}` === (own.startsWith('print') ? 'f64:' : ':f64');
    }),
  );
  const open = fitting.find((guess) => guess.every(([index]) => !setup.functions.has(index)));
  return new Map(open?.length ? open : fitting[0]);
}
