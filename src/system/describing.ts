import { Damage, damaged, definitions, reading } from './journal/records.js';
import { notFound } from './names.js';
import type { Resident } from './resident.js';
import type { Site } from './site.js';
import type { ActorDetails, ActorInfo } from './types.js';

/** One damaged actor must not hide the others. */
function openOrBlank(bytes: Uint8Array): { module: string; createdAt: number } {
  try {
    return definitions.open(bytes);
  } catch {
    return { module: '', createdAt: 0 };
  }
}

export function infoOf(name: string, definition: Uint8Array, resident: Resident | undefined): ActorInfo {
  const { module, createdAt } = openOrBlank(definition);
  const instance = resident?.instance;
  const mailbox = (resident?.jobs.size ?? 0) + (instance?.turn ? 1 : 0);
  if (!instance) return { name, module, createdAt, status: 'hibernating', mailbox };
  return { name, module, createdAt, status: 'awake', mailbox, memoryBytes: instance.memoryBytes };
}

export async function describe(
  { store, blueprints }: Site,
  name: string,
  resident: Resident | undefined,
): Promise<ActorDetails> {
  const bytes = await store.getDefinition(name);
  if (!bytes) throw notFound(name);
  const { module, options } = reading(name, () => definitions.open(bytes));
  const { imports, exports } = await blueprints.module(module).catch((error) => {
    throw error instanceof Damage ? damaged(name, error) : error;
  });
  await resident?.instance?.measure();
  return { ...infoOf(name, bytes, resident), limits: options.limits ?? {}, imports, exports };
}
