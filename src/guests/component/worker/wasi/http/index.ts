import type { WasiInterfaces } from '../context.js';
import { bodyFunctions } from './bodies.js';
import { handle, responseFunctions } from './exchange.js';
import { fieldsFunctions } from './fields.js';
import { requestFunctions } from './requests.js';

/** The outgoing half of `wasi:http`. */
export const httpInterfaces: WasiInterfaces = {
  'http/outgoing-handler': { handle },
  'http/types': {
    ...fieldsFunctions,
    ...requestFunctions,
    ...bodyFunctions,
    ...responseFunctions,
    // A stream of a body fails only when the guest writes more than the request may carry.
    'http-error-code': ({ resources }, error: number) =>
      resources.get(error, 'error').errno === '' ? { tag: 'HTTP-request-body-size' } : undefined,
  },
};
