import { createHash, subtle } from 'node:crypto';
import type { PlannedBinary } from '../../guests/common/parent/convention.js';
import { loadConvention, loadLinkingPlanner } from '../../guests/common/parent/load.js';
import { kindHolding, ownerOf } from '../../guests/registry.js';
import {
  type Extern,
  type ExternKind,
  type Import,
  type Layout,
  type Signature,
  signatureOf,
} from '../../protocol/layout.js';
import type { Program } from '../../protocol/messages.js';
import { isBinary } from '../../wasm/parse/identify.js';
import { buildProgram, LARGE_BYTES } from './rewriting.js';
import { type Loaded, load, type Source } from './source.js';
import { validate } from './validate.js';
import { assemble } from './wat.js';

export type { Source };

/** An import or an export. Imports have a `module`, and a core module's functions a `signature`. */
export interface ModuleEntry {
  readonly kind: ExternKind;
  readonly name: string;
  readonly module?: string;
  readonly signature?: Signature;
}

/** A module that is ready to start, any number of times. */
export interface CompiledModule {
  /** The SHA-256 of the binary, in hex. */
  readonly id: string;
  readonly imports: readonly ModuleEntry[];
  readonly exports: readonly ModuleEntry[];
}

/** @internal The binary and the programs behind a `CompiledModule`. */
export interface Artifact {
  /** The original binary. */
  readonly bytes: Uint8Array;
  /** Present if the binary holds several core modules. */
  readonly planned: PlannedBinary | undefined;
  /** The module as it runs without limits. */
  readonly plain: Program;
  /** The variants with limits or determinism built in, which `programOf` caches here. */
  readonly variants: Map<string, Program | Promise<Program>>;
}

const artifacts = new WeakMap<object, Artifact>();

/** Compiled modules by id. An entry is a promise while compiling, and then a weak reference to the result. */
const cache = new Map<string, Promise<CompiledModule> | WeakRef<CompiledModule>>();
const collected = new FinalizationRegistry<string>((id) => {
  if (!cached(id)) cache.delete(id);
});

/** @internal */
export const artifactOf = (value: unknown): Artifact | undefined => artifacts.get(value as object);

/**
 * Compiles a module once, ahead of any start, for all threads to share. Bytes are read before this returns.
 * Rejects with `invalid_wasm`, `unsupported_feature` or `limit_exceeded`.
 */
export async function compile(source: Source | CompiledModule): Promise<CompiledModule> {
  if (artifactOf(source)) return source as CompiledModule;
  const loaded = await load(source as Source);
  const bytes = isBinary(loaded.bytes) || kindHolding(loaded.bytes) ? loaded.bytes : await assemble(loaded);
  const id = await hash(bytes);
  return cached(id) ?? remember(id, build(id, { bytes, label: loaded.label }));
}

async function hash(bytes: Uint8Array<ArrayBuffer>): Promise<string> {
  if (bytes.length < LARGE_BYTES) return createHash('sha256').update(bytes).digest('hex');
  return Buffer.from(await subtle.digest('SHA-256', bytes)).toString('hex');
}

function cached(id: string): Promise<CompiledModule> | CompiledModule | undefined {
  const entry = cache.get(id);
  return entry instanceof WeakRef ? entry.deref() : entry;
}

async function remember(id: string, building: Promise<CompiledModule>): Promise<CompiledModule> {
  cache.set(id, building);
  try {
    const compiled = await building;
    cache.set(id, new WeakRef(compiled));
    collected.register(compiled, id);
    return compiled;
  } catch (error) {
    cache.delete(id);
    throw error;
  }
}

async function build(id: string, { bytes, label }: Loaded): Promise<CompiledModule> {
  const kind = kindHolding(bytes);
  const planned = kind && (await loadLinkingPlanner(kind.name))(bytes, label);
  const linking = planned?.linking;
  // The original is validated first, since rewriting could hide a fault, such as two exports of one name.
  if (!linking) await validate(label, bytes);
  for (const [index, { offset, length }] of linking?.modules.entries() ?? [])
    await validate(`${label}, in its core module ${index},`, bytes.subarray(offset, offset + length));
  const plain = await buildProgram({
    label,
    bytes,
    linking,
    variant: { metered: false, memoryBytes: undefined },
  });
  const artifact = { bytes, planned, plain, variants: new Map() };
  const compiled = Object.freeze({ id, ...(await entriesOf(artifact)) });
  artifacts.set(compiled, artifact);
  return compiled;
}

/** A module's imports and exports as users see them. Those of a standalone kind's module are internal. */
async function entriesOf({
  bytes,
  planned,
  plain: { layout },
}: Artifact): Promise<Omit<CompiledModule, 'id'>> {
  const owner = ownerOf(layout);
  if (!owner?.standalone)
    return { imports: describe(layout, layout.imports), exports: describe(layout, layout.exports) };
  const convention = await loadConvention(layout, bytes, [owner.name], planned?.plan);
  const kind = 'function' as const;
  const exports = (convention.functions ?? []).map(({ name }) => Object.freeze({ kind, name }));
  const imports = (planned ? convention.imports : []).map(({ entry: { module, name } }) =>
    Object.freeze({ kind, name, module }),
  );
  return { imports: Object.freeze(imports), exports: Object.freeze(exports) };
}

/** Freezes a signature that users will see, because calls are checked against the same object. */
function freeze(signature: Signature): Signature {
  Object.freeze(signature.params);
  Object.freeze(signature.results);
  return Object.freeze(signature);
}

function describe(layout: Layout, externs: readonly (Extern | Import)[]): readonly ModuleEntry[] {
  const entries = externs.map(({ index, kind, name, ...rest }) =>
    Object.freeze({
      kind,
      name,
      ...rest,
      ...(kind === 'function' && { signature: freeze(signatureOf(layout, index)) }),
    }),
  );
  return Object.freeze(entries);
}
