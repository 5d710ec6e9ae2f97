import { ActorError, show } from '../protocol/errors.js';
import { notFound } from './api/names.js';
import type { ActorInfo, ListOptions, NodeInfo } from './api/types.js';
import type { LocalExecutor } from './local-executor.js';
import type { Operation, OperationExecutor } from './operation.js';

/** This node together with the others, if there are any. */
export interface Router extends OperationExecutor {
  readonly local: LocalExecutor;
  /** Whether this node should do what only one needs to. Now and then two think so. */
  readonly isLeader: boolean;
  nodes(): Promise<NodeInfo[]>;
  drain(): Promise<void>;
  /** To every other node that is listening just now. */
  broadcast(bytes: Uint8Array): void;
  onBroadcast?: (bytes: Uint8Array) => void;
  /** A node has gone, or this one was out of touch. */
  onMembershipChange?: (outOfTouch: boolean) => void;
}

export const noSuchNode = (id: unknown): ActorError =>
  new ActorError('not_found', `There is no node ${show(id)}`);

export const noOtherNode = (): ActorError =>
  new ActorError('unavailable', "No other node can take this one's actors");

/** An embedded store: a cluster of one, so that a program runs on either. */
export class SingleNodeRouter implements Router {
  readonly local: LocalExecutor;
  readonly isLeader = true;

  constructor(local: LocalExecutor) {
    const { direct, store, nodeId } = local.deps;
    this.local = local;
    const locate = async ({ name, method, args: [to] }: Operation) => {
      if (!(await store.getDefinition(name))) throw notFound(name);
      if (method === 'migrate' && to !== nodeId) throw noSuchNode(to);
      return nodeId;
    };
    direct.set('locate', locate).set('migrate', locate);
  }

  perform(operation: Operation): Promise<unknown> {
    return this.local.perform(operation);
  }

  list(options: ListOptions): Promise<ActorInfo[]> {
    return this.local.list(options);
  }

  async nodes(): Promise<NodeInfo[]> {
    return [{ ...this.local.load, draining: false }];
  }

  drain(): Promise<void> {
    return Promise.reject(noOtherNode());
  }

  broadcast(): void {}

  close(): Promise<void> {
    return this.local.close();
  }
}
