// First, because it checks that the package has not been bundled.
import './supervisor/thread-files.js';

export { createImport, effectful, global, pure } from './host/declare.js';
export type { Memory } from './io/memory.js';
export { ActorError, type ErrorCode } from './protocol/errors.js';
export type { Signature, ValueType } from './protocol/layout.js';
export type { Value } from './protocol/values.js';
export { start } from './supervisor/actor.js';
export { stub } from './supervisor/imports/routes.js';
export { type CompiledModule, compile, type ModuleEntry, type Source } from './supervisor/module/compile.js';
export { pool } from './supervisor/pool/pool.js';
export type { Pool, PoolOptions } from './supervisor/pool/types.js';
export { supervise } from './supervisor/tree/tree.js';
export type { ChildSpec, Tree, TreeEvents, TreeOptions } from './supervisor/tree/types.js';
export type {
  Actor,
  CallOptions,
  CallResult,
  Exit,
  Exports,
  ExportsOf,
  GuestAccess,
  ImportCall,
  ImportHandler,
  Limits,
  StartOptions,
} from './supervisor/types.js';
