import { ActorError, show } from '../../../protocol/errors.js';
import type { UpgradeSupport } from '../../common/parent/convention.js';
import type { ExportedFunction } from '../functions.js';

/** A component moves its data by `save-state` and `load-state`, which its world or one of its interfaces exports. */
export function upgradeSupport(functions: readonly ExportedFunction[]): UpgradeSupport {
  const byName = new Map(functions.map((func) => [func.paths[0]?.join('.') as string, func]));
  return {
    hookNames: { save: 'saveState', load: 'loadState' },
    async findHook(name) {
      if (byName.has(name)) return name;
      // A longer path belongs to a resource.
      const found = [...byName].filter(([, { paths }]) => paths[0]?.length === 2 && paths[0][1] === name);
      if (found.length < 2) return found[0]?.[0];
      throw new ActorError('unsupported_feature', `several interfaces have ${name}. Export it from one`);
    },
    unwrapResults(name, results) {
      if (byName.get(name)?.type.result?.kind !== 'result') return results;
      const { tag, val } = results[0] as { tag: string; val?: unknown };
      if (tag === 'err') throw new ActorError('guest_error', `${name} gave the error ${show(val)}`);
      return val === undefined ? [] : [val];
    },
  };
}
