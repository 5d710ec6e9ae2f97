import { ActorError } from '../../../protocol/errors.js';
import type { ComponentFunction, ComponentPlan } from '../plan.js';

const RUN_INTERFACE = /^wasi:cli\/run@0\.2\.\d+$/;

/** The function `run` of `wasi:cli/run`, if the component exports that with its proper type. */
export function findRun({ exports }: ComponentPlan): ComponentFunction | undefined {
  const functions = exports.find(({ name }) => RUN_INTERFACE.test(name))?.functions;
  const func = functions?.find(({ name }) => name === 'run')?.func;
  return func?.type.params.length === 0 && func.type.result?.kind === 'result' ? func : undefined;
}

/** Runs a component as a program, by passing its `run` to `call`, and gives the exit code. */
export function runCommand(plan: ComponentPlan, call: (func: ComponentFunction) => unknown): number {
  const run = findRun(plan);
  if (!run)
    throw new ActorError(
      'function_not_found',
      'The component does not export wasi:cli/run. Call one of its functions by name',
    );
  return (call(run) as { tag: string }).tag === 'ok' ? 0 : 1;
}
