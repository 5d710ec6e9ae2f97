import { SYSTEM_MODULE } from '../interface.js';
import { callImport } from './host.js';

/** Calls a function of the system. A failure is thrown as an error with its `code`. */
export function callSystem(name: string, ...args: unknown[]): unknown {
  const { value, error } = callImport(SYSTEM_MODULE, name, args, name) as {
    value?: unknown;
    error?: { code: string; message: string };
  };
  if (error) throw Object.assign(new Error(error.message), { code: error.code });
  return value;
}

export const systemFunctions = {
  schedule: (...args: unknown[]) => callSystem('schedule', ...args),
  unschedule: (id: unknown) => callSystem('unschedule', id),
  publish: (topic: unknown, value: unknown) => callSystem('publish', topic, value),
  call: (actor: unknown, name: unknown, args: unknown) => callSystem('call', actor, name, args),
};
