import { ActorError, show } from '../../../protocol/errors.js';
import type { Builtin } from '../../common/worker/builtin.js';
import type { BuiltinFactory, GuestInstance } from '../../common/worker/instance.js';
import {
  type ExportedFunction,
  exportedFunctions,
  type HostFunctionEntry,
  hostFunctions,
} from '../functions.js';
import type { ComponentPlan } from '../plan.js';
import { Misfit } from '../values/packing.js';
import { functionCodecOf } from '../values/wire.js';
import { HandleQuota, type SavedTable } from './abi/handle-table.js';
import { ComponentRuntime, HOST } from './abi/runtime.js';
import { runCommand } from './command.js';
import { HostCalls } from './host-calls.js';
import { HostHandles } from './host-handles.js';
import type { HostInterfaces } from './host-interfaces.js';
import { checkState, initialState, type SavedState, STATE_VERSION } from './saved-state.js';
import { StackPointers } from './stack-pointers.js';
import { createWasiHost } from './wasi/index.js';

const NO_INTERFACES: HostInterfaces = { func: () => undefined };

/** An exported function that takes and gives encoded values. */
type EncodedCall = (encoded: unknown[]) => unknown[];

const functionLists = new WeakMap<
  ComponentPlan,
  { exported: ExportedFunction[]; host: HostFunctionEntry[] }
>();

function functionsOf(plan: ComponentPlan) {
  const lists = functionLists.get(plan) ?? { exported: exportedFunctions(plan), host: hostFunctions(plan) };
  functionLists.set(plan, lists);
  return lists;
}

function hostComponent(guest: GuestInstance, plan: ComponentPlan): Builtin {
  const functions = functionsOf(plan);
  const quota = new HandleQuota();
  const handles = new HostHandles(guest.host, plan, quota);
  const wasi = guest.setup.builtins.includes('wasi') ? createWasiHost(guest, plan) : NO_INTERFACES;
  const hostCalls = new HostCalls(guest, functions.host, wasi, handles);
  const runtime = new ComponentRuntime(guest, plan, hostCalls, quota);
  const stacks = new StackPointers(guest);
  const calls: EncodedCall[] = [];
  /** How many commands from import handlers are running. */
  let nesting = 0;

  function bindExport({ paths, type, target }: ExportedFunction): EncodedCall {
    const { params, results } = functionCodecOf(type);
    const callee =
      target.kind === 'drop'
        ? runtime.destructor(target.resource, HOST)
        : runtime.callee(target, HOST, 'host');
    return (encoded) => {
      try {
        return handles.send(results, [callee(handles.receive(params, encoded))]);
      } catch (thrown) {
        if (!(thrown instanceof Misfit)) throw thrown;
        const code = thrown.tooLarge ? 'limit_exceeded' : 'invalid_args';
        throw new ActorError(code, `Cannot call ${show(paths[0]?.join('.'))}: ${thrown.explanation}`);
      }
    };
  }

  function beginCall(): void {
    if (nesting > 0)
      throw new ActorError(
        'unsupported_feature',
        'A component cannot be entered while it waits for an import, so call.actor cannot call it',
      );
    stacks.note();
    wasi.beginCall?.();
  }

  return {
    func({ index }) {
      const trampoline = plan.trampolines[index];
      const callee = trampoline?.kind === 'lower' ? trampoline.func : undefined;
      // Under `strict`, linking reports the functions that are left without an answer here.
      if (guest.setup.strict && callee?.kind === 'imported' && !hostCalls.isAnswered(callee.index))
        return undefined;
      return runtime.trampoline(index);
    },
    callWithValues(index, encoded) {
      beginCall();
      calls[index] ??= bindExport(functions.exported[index] as ExportedFunction);
      return calls[index](encoded as unknown[]);
    },
    run() {
      beginCall();
      return runCommand(plan, (func) => runtime.callee(func, HOST, 'host')([]));
    },
    enterNestedCall() {
      nesting++;
      return () => nesting--;
    },
    afterFailure() {
      runtime.abandonCalls();
      stacks.restore();
    },
    save: (): SavedState => ({
      version: STATE_VERSION,
      tables: runtime.instances.map((instance) => instance.handles.save()),
      held: handles.save(),
      wasi: wasi.save?.(),
    }),
    load(saved = initialState(plan)) {
      const state = checkState(saved, plan);
      wasi.load?.(state.wasi);
      runtime.abandonCalls();
      stacks.forget();
      quota.used = 0;
      for (const [at, instance] of runtime.instances.entries())
        instance.handles.load(state.tables[at] as SavedTable);
      handles.load(state.held);
    },
  };
}

/** Runs the canonical ABI between a component's core instances and its host. */
const component: BuiltinFactory = (guest) => {
  const plan = guest.setup.kindData as ComponentPlan;
  // The option `builtins` may name this kind for a module of any other.
  return guest.layout.linked ? hostComponent(guest, plan) : { func: () => undefined };
};

export default component;
