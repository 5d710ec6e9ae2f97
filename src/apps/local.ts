import { clearTimeout, setTimeout } from '../protocol/timers.js';
import type { ListOptions } from '../system/api/types.js';
import { closed } from '../system/engine.js';
import { openRouter } from '../system/open.js';
import type { Operation, Performer } from '../system/operation.js';
import type { Router } from '../system/router.js';
import { AppFramework, type Watch } from './framework.js';
import { AppSystemHandle, type NodeMethod } from './handle.js';
import { readEvent, readRequest } from './messaging/messages.js';
import { checkOpenOptions } from './options.js';
import type { System } from './types.js';

/** A slow subscriber must not hold up whoever publishes. */
const PUBLISH_MS = 1000;

const OWN: Record<NodeMethod, (node: LocalNode, ...args: unknown[]) => Promise<unknown>> = {
  nodes: ({ router }) => router.nodes(),
  drain: ({ router }) => router.drain(),
  async request({ apps }, bytes, patience) {
    const { packet, timeoutMs } = readRequest(bytes, patience);
    return apps.messageRouter.request(packet, timeoutMs);
  },
  async publish({ apps }, bytes) {
    const deliveries = apps.messageRouter.publish(readEvent(bytes));
    await new Promise((resolve, reject) => {
      const patience = setTimeout(resolve, PUBLISH_MS);
      Promise.all(deliveries)
        .then(resolve, reject)
        .finally(() => clearTimeout(patience));
    });
    return deliveries.length;
  },
};

/** This process's node, with its apps. */
export class LocalNode implements Performer {
  readonly router: Router;
  readonly apps: AppFramework;
  #closing: Promise<void> | undefined;

  static async open(options: unknown, watch?: Watch): Promise<LocalNode> {
    const settings = checkOpenOptions(options);
    let node = undefined as LocalNode | undefined;
    await openRouter(settings, (router) => {
      node = new LocalNode(router, new AppFramework(router, settings, watch));
    });
    const { apps } = node as LocalNode;
    await apps.registry.refresh(apps.held).catch(async (error) => {
      await apps.close();
      throw error;
    });
    await apps.registry.recover();
    void apps.sweeper.sweep(true);
    return node as LocalNode;
  }

  private constructor(router: Router, apps: AppFramework) {
    this.router = router;
    this.apps = apps;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  perform(operation: Operation): Promise<unknown> {
    const { method, args } = operation;
    if (!Object.hasOwn(OWN, method)) return this.router.perform(operation);
    return this.closed ? Promise.reject(closed()) : OWN[method as NodeMethod](this, ...args);
  }

  list(options: ListOptions) {
    return this.router.list(options);
  }

  close(): Promise<void> {
    this.#closing ??= this.apps.close();
    return this.#closing;
  }
}

export class LocalSystem extends AppSystemHandle implements System {
  readonly nodeId: string;

  /** `performer` may stand between users and `node`, to watch them. */
  constructor(node: LocalNode, performer: Performer = node) {
    super(performer, async (topic) => {
      if (node.closed) throw closed();
      return node.apps.subscriptions.add(topic);
    });
    this.nodeId = node.router.engine.site.nodeId;
  }
}
