/**
 * Like `Array.map` for async work, with at most `limit` items under way at a time. After a failure it starts no
 * more items. It rejects only once those under way have ended, so that the caller can clean up what they wrote.
 */
export async function mapConcurrently<T, R>(
  items: Iterable<T>,
  limit: number,
  work: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const all = [...items];
  const results: R[] = [];
  const failures: unknown[] = [];
  let next = 0;
  const worker = async () => {
    try {
      while (next < all.length && failures.length === 0) {
        const index = next++;
        results[index] = await work(all[index] as T, index);
      }
    } catch (error) {
      failures.push(error);
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, all.length) }, worker));
  if (failures.length > 0) throw failures[0];
  return results;
}
