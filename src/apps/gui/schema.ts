import type { ZodType } from 'zod';
import { lazy, zod } from '../../io/libraries.js';
import { MAX_DEPTH, MAX_ID, MAX_TEXT_BYTES, MAX_WIDGETS, type Screen, SETTINGS } from './screen.js';

function isTree({ lastId, focus, widgets }: Screen): boolean {
  const depths = new Map([[0, 0]]);
  let previous = 0;
  for (const { id, parent } of widgets) {
    const depth = depths.get(parent);
    if (id <= previous || id > lastId || depth === undefined || depth >= MAX_DEPTH) return false;
    depths.set(id, depth + 1);
    previous = id;
  }
  return depths.has(focus);
}

/**
 * Validates a screen from a snapshot. It accepts only well-formed trees within the limits, so the rest of the
 * GUI code can trust any screen.
 */
export const screenSchema = lazy((): ZodType<Screen> => {
  const z = zod();
  const upTo = (most: number) => z.int().min(0).max(most);
  const coordinate = z.int().min(-0x8000).max(0x7fff);
  const widget = z.strictObject({
    ...Object.fromEntries(Object.entries(SETTINGS).map(([name, [, most]]) => [name, upTo(most).optional()])),
    id: upTo(MAX_ID),
    kind: z.enum(['btn', 'label', 'cb', 'list']),
    parent: upTo(MAX_ID),
    text: z
      .string()
      .refine((text) => Buffer.byteLength(text) <= MAX_TEXT_BYTES, `Longer than ${MAX_TEXT_BYTES} bytes`)
      .optional(),
    at: z.tuple([coordinate, coordinate, upTo(2), upTo(2)]).optional(),
    doomed: z.literal(1).optional(),
  });
  return z
    .strictObject({ lastId: upTo(MAX_ID), focus: upTo(MAX_ID), widgets: z.array(widget).max(MAX_WIDGETS) })
    .refine(isTree, `The widgets must form a tree, at most ${MAX_DEPTH} deep, in the order of their ids`);
});
