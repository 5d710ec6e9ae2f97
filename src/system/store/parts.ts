import type { NewCheckpoint } from './store.js';

export const generationOf = (partId: string): number => Number.parseInt(partId, 10);

/**
 * Picks the parts that may be deleted once `checkpoint` is stored. Those of its own generation or a later one stay,
 * because another writer may be about to commit them.
 */
export function obsoleteParts(stored: readonly string[], { generation, partIds }: NewCheckpoint): string[] {
  if (generation === undefined) return [];
  const needed = new Set(partIds);
  return stored.filter((id) => generationOf(id) < generation && !needed.has(id));
}
