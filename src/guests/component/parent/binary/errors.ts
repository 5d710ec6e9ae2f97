/** Why a component is refused. `planComponent` turns it into an `ActorError` that names the component. */
export class ComponentError extends Error {
  readonly code: 'invalid_wasm' | 'unsupported_feature';

  constructor(code: ComponentError['code'], message: string) {
    super(message);
    this.code = code;
  }
}

/** `problem` completes the sentence "X is not a valid component: …". */
export const invalid = (problem: string) => new ComponentError('invalid_wasm', problem);

export const unknownCode = (what: string, code: number) =>
  invalid(`0x${code.toString(16)} is no known ${what}`);

export const unsupported = (feature: string, advice: string) =>
  new ComponentError('unsupported_feature', `${feature}, which wasm-actors does not support. ${advice}`);

/** The error for any part of the async ABI, which WASI 0.3 is built on. */
export const unsupportedAsync = (part: string) =>
  unsupported(
    `the async ABI (${part})`,
    'Build it for WASI 0.2: pass --backend-qjs-disable-async to `jco componentize --backend qjs`, ' +
      'or --target wasm32-wasip2 to cargo, and keep async, stream and future out of its WIT.',
  );
