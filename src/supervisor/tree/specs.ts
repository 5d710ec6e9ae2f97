import { lazy, zod } from '../../io/libraries.js';
import { ActorError, show } from '../../protocol/errors.js';
import { checkOptions, startSchema } from '../options.js';
import type { ChildSpec, TreeOptions } from './types.js';

const MAX_DEPTH = 100;

const treeSchema = lazy(() => {
  const z = zod();
  return z
    .strictObject({
      strategy: z.enum(['one_for_one', 'one_for_all', 'rest_for_one']),
      maxRestarts: z.int().nonnegative(),
      periodMs: z.number().positive().or(z.literal(Infinity)),
      children: z.array(z.unknown()),
    })
    .partial();
});

const memberShape = lazy(() => {
  const z = zod();
  return { id: z.string().min(1), restart: z.enum(['permanent', 'transient', 'temporary']).optional() };
});

const subtreeSchema = lazy(() => treeSchema().extend(memberShape()));

const actorSchema = lazy(() => {
  const z = zod();
  return startSchema().extend({
    ...memberShape(),
    source: z.custom((value) => value !== undefined, 'expected a module, or children for a nested tree'),
    restartOnTrap: z.boolean().optional(),
    checkpointEvery: z.int().positive().optional(),
  });
});

export const alreadyExists = (id: string): ActorError =>
  new ActorError(
    'already_exists',
    `The tree already has a child ${show(id)}. Remove it, or choose another id`,
  );

export const checkTree = (options: unknown): TreeOptions =>
  checkChildren(checkOptions(treeSchema, options, 'tree options'), 0);

export function checkChild(spec: unknown, depth = 0): ChildSpec {
  const { id, children } = Object(spec) as Record<string, unknown>;
  const what = typeof id === 'string' ? `child ${show(id)}` : 'child';
  if (children === undefined) return checkOptions(actorSchema, spec, what);
  if (depth >= MAX_DEPTH) {
    throw new ActorError('invalid_options', `Invalid ${what}: trees nest at most ${MAX_DEPTH} deep`);
  }
  return checkChildren(checkOptions<ChildSpec & TreeOptions>(subtreeSchema, spec, what), depth + 1);
}

function checkChildren<T extends TreeOptions>(options: T, depth: number): T {
  const children = (options.children ?? []).map((spec) => checkChild(spec, depth));
  const ids = new Set<string>();
  for (const { id } of children) {
    if (ids.has(id)) throw alreadyExists(id);
    ids.add(id);
  }
  return { ...options, children };
}
