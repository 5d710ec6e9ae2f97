export type ErrorCode =
  | 'invalid_wasm'
  | 'unsupported_feature'
  | 'link_failed'
  | 'invalid_options'
  | 'function_not_found'
  | 'invalid_args'
  | 'wasm_trap'
  | 'guest_error'
  | 'import_failed'
  | 'invalid_response'
  | 'would_deadlock'
  | 'out_of_bounds'
  | 'malloc_failed'
  | 'invalid_snapshot'
  | 'timeout'
  | 'aborted'
  | 'out_of_fuel'
  | 'mailbox_full'
  | 'limit_exceeded'
  | 'exited'
  | 'stopped'
  | 'crashed'
  | 'not_found'
  | 'already_exists'
  | 'unauthorized'
  | 'forbidden'
  | 'unavailable';

/** The class of every failure. Branch on `code`; the message is for people and may change. */
export class ActorError extends Error {
  readonly code: ErrorCode;
  /** The state as the failed call's handlers left it. */
  declare readonly state?: unknown;
  /** The guest's exit code. It is present with the code `exited`. */
  declare readonly exitCode?: number;

  constructor(
    code: ErrorCode,
    message: string,
    details?: { cause?: unknown; state?: unknown; exitCode?: number | undefined },
  ) {
    super(message, details && 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    if (details?.state !== undefined) this.state = details.state;
    if (details?.exitCode !== undefined) this.exitCode = details.exitCode;
  }

  static {
    ActorError.prototype.name = 'ActorError';
  }
}

/**
 * The guest ran out of something whose amount depends on the machine, so another run of the same call could go
 * differently. A durable call never survives such a failure, and replay does not take it for damage.
 */
export class Exhausted extends ActorError {
  readonly resource: 'stack' | 'memory';

  constructor(resource: Exhausted['resource'], message: string) {
    super(resource === 'stack' ? 'wasm_trap' : 'limit_exceeded', message);
    this.resource = resource;
  }
}

/** What a built-in throws when the guest calls `exit`. It ends the actor. */
export const exited = (exitCode: number): ActorError =>
  new ActorError('exited', `The guest exited with code ${exitCode}`, { exitCode });

/** Whether the guest was stopped in the middle of its code, by a trap or for lack of fuel. */
export const isTrap = ({ code }: ActorError): boolean => code === 'wasm_trap' || code === 'out_of_fuel';

/** The message of anything thrown, even a value that refuses to become text. */
export function messageOf(thrown: unknown): string {
  try {
    return thrown instanceof Error ? thrown.message : String(thrown);
  } catch {
    return 'a value that cannot be shown';
  }
}

/** A value as an error message shows it: short, and with its type plain to see. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}
