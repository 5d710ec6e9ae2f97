// A user's program, type-checked against the installed package.
import { type Actor, ActorError, compile, start, stub } from 'wasm-actors';
import { connect, serve } from 'wasm-actors/service';
import { open } from 'wasm-actors/system';

/** Compiles only if the two types are the same, so `any` does not pass. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

const module = await compile(new URL('math.wat', import.meta.url));
true satisfies Same<typeof module.id, string>;

await using actor = await start(module, { onImport: stub, limits: { timeoutMs: 1000 } });
actor satisfies Actor;

const { results, state } = await actor.call('pow', [2, 5], {
  state: { seen: 0 },
  onImport: ({ seen }, { args: [a, b] }) => ({ results: [Number(a) * Number(b)], state: { seen: seen + 1 } }),
});
true satisfies Same<typeof state.seen, number>;
true satisfies Same<(typeof results)[number], number | bigint>;

await using typed = await start<{ fac(n: number): Promise<number> }>(module);
const product = await typed.exports.fac(5);
true satisfies Same<typeof product, number>;

const image: Uint8Array = await actor.serialize();
await actor.deserialize(image).catch((error: unknown) => {
  if (error instanceof ActorError && error.code === 'limit_exceeded') console.error(error.message);
});

await using service = await serve({ store: 'data', port: 0, log: process.stderr });
await using client = connect(service.url);
const remote = await client.actor<{ fac(n: number): Promise<number> }>('math').exports.fac(5);
true satisfies Same<typeof remote, number>;

await using system = await open<number>({
  store: 'data',
  onImport: (seen, { key }) => ({ results: [key.length], state: seen + 1 }),
});
const named = await system.spawn<{ fac(n: number): Promise<number> }, number>('math', module, { state: 0 });
const both = [await named.exports.fac(5), await named.getState()] as const;
true satisfies Same<typeof both, readonly [number, number]>;
