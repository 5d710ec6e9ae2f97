// Programs that compile against the declarations of the first release. They must go on compiling unchanged.
import {
  type Actor,
  type CallOptions,
  type CallResult,
  type ChildSpec,
  type GuestAccess,
  type ImportCall,
  type ImportHandler,
  type StartOptions,
  start,
  stub,
  supervise,
  type Tree,
  type TreeOptions,
  type Value,
} from 'wasm-actors';
import { connect, type ServeOptions, serve } from 'wasm-actors/service';
import { type NamedActor, type NamedImportHandler, type OpenOptions, open } from 'wasm-actors/system';
import type { Same } from './same.js';

interface Arithmetic {
  fac(n: number): Promise<number>;
  divide(a: bigint, b?: bigint): Promise<[bigint, bigint]>;
  reset(): Promise<void>;
}

export async function inferred() {
  // A handler that gives only numbers does not narrow what a call takes.
  const actor = await start('math.wat', {
    state: 0,
    onImport: (state) => ({ results: [1], state: state + 1 }),
  });
  const { results, state } = await actor.call('pow', [2n, 5]);
  true satisfies Same<typeof results, Value[]>;
  true satisfies Same<typeof state, number>;
  const bare = await actor.exports.pow?.(2, 5n);
  true satisfies Same<typeof bare, Value | Value[] | undefined>;
  await actor.call<string, Date>(3, [], {
    state: '',
    onImport: (text, _, at) => ({ results: [+at], state: text }),
  });
  await actor.call('pow', [], { onImport: stub });
  // @ts-expect-error Only numbers cross.
  await actor.call('pow', ['2']);
  // @ts-expect-error Only numbers cross.
  await actor.exports.pow?.('2');
}

export async function typedExports(name: keyof Arithmetic) {
  const actor = await start<Arithmetic>('math.wat');
  const all = [
    await actor.call('fac', [5]),
    await actor.call('divide', [1n]),
    await actor.call('reset'),
  ] as const;
  true satisfies Same<typeof all, readonly [CallResult, CallResult, CallResult]>;
  await actor.call(name, [1, 2]);
  await actor.call('unlisted', [1n]);
  actor satisfies Actor<unknown>;
  actor satisfies Actor<Pick<Arithmetic, 'fac'>>;
  const greeter = await start<{ greet(name: string): Promise<string> }>('shapes.wasm');
  greeter satisfies Actor<unknown>;
  greeter satisfies GuestAccess<object>;
}

export async function generic<E, State>(
  options: StartOptions<State>,
  call: CallOptions<State>,
): Promise<Value[]> {
  const actor: Actor<E, State> = await start<E, State>('math.wat', options);
  actor satisfies Actor<unknown, State>;
  return (await actor.call('fac', [5], call)).results;
}

export function wrappers(actor: Actor, named: NamedActor, { args, actor: inner }: ImportCall) {
  true satisfies Same<typeof args, Value[]>;
  true satisfies Same<Parameters<Actor['call']>[1], readonly Value[] | undefined>;
  const logged: Actor['call'] = (target, values, options) => actor.call(target, values, options);
  const retried: NamedActor['call'] = (target, values, options) => named.call(target, values, options);
  return [logged, retried, inner satisfies GuestAccess];
}

export async function trees(onImport: ImportHandler<number>) {
  const child: ChildSpec<number> = { id: 'a', source: 'math.wat', state: 0, onImport };
  const options: TreeOptions<number> = { children: [child] };
  const tree = await supervise(options);
  const added = await tree.add({ id: 'b', source: 'math.wat', onImport: () => ({ results: [1] }) });
  true satisfies Same<typeof added, Actor>;
  const nested = await tree.add({ id: 'c', children: [] });
  true satisfies Same<typeof nested, Tree>;
  await tree.child<Tree>('c').stop();
  await tree.child<Actor<Arithmetic>>('a').exports.fac(5);
}

export async function systems(onImport: NamedImportHandler<number>) {
  const options: OpenOptions<number> = { store: 'data', onImport };
  const system = await open(options);
  const named: NamedActor<Arithmetic, number> = await system.spawn('math', 'math.wat', { state: 0 });
  const called = await named.call('fac', [5], { key: 'once' });
  true satisfies Same<typeof called, CallResult<number>>;
  const service = await serve({ ...options, port: 0 } satisfies ServeOptions<number>);
  const remote = connect(service.url).actor('math');
  true satisfies Same<typeof remote, NamedActor>;
}
