import type { PreparedCommand } from '../../../io/prepared-command.js';
import type { UpgradeSupport } from '../../common/parent/convention.js';
import { type ScriptCode, UPGRADE_FUNCTION, UpgradeStep } from '../interface.js';
import { callCommand, decodeResults } from './values.js';

const stepCommand = (step: string, argument?: unknown): PreparedCommand<unknown> =>
  callCommand(step, [argument], (values) => decodeResults(values)[0], UPGRADE_FUNCTION);

/** A script moves its data by `saveState` and `loadState`, or else by the fields of its class. */
export const upgradeSupport = ({ bundle, sourceMap }: ScriptCode): UpgradeSupport => ({
  hookNames: { save: 'saveState', load: 'loadState' },
  findHook: async (name, run) => ((await run(stepCommand(UpgradeStep.HasFunction, name))) ? name : undefined),
  fields: {
    async save(run) {
      const saved = await run(stepCommand(UpgradeStep.SaveFields));
      if (typeof saved === 'string') return { obstacle: saved };
      const { fields, classes } = saved as { fields: unknown; classes: string[] };
      // A running script cannot see its private fields, so they are looked for in the source of its classes.
      const { findPrivateField } = await import('../bundle/private-fields.js');
      const decoder = new TextDecoder();
      const field = findPrivateField(classes, decoder.decode(bundle), decoder.decode(sourceMap));
      return field ? { obstacle: `${field} is #private` } : { fields };
    },
    async read(run) {
      const fields = await run(stepCommand(UpgradeStep.ReadFields));
      return typeof fields === 'string' ? { obstacle: fields } : { fields };
    },
    load: async (run, { obstacle, fields }) =>
      obstacle ?? ((await run(stepCommand(UpgradeStep.LoadFields, fields))) as string | undefined),
  },
});
