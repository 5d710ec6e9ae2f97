import { closed } from '../system/engine.js';
import { openVenue } from '../system/open.js';
import type { Operation, Performer } from '../system/operation.js';
import { SystemHandle } from '../system/system.js';
import type { ListOptions, NodeInfo } from '../system/types.js';
import type { Venue } from '../system/venue.js';
import { AppFramework } from './framework.js';
import { checkUrl, toEvent, toMessage, toRequest } from './messages.js';
import { checkOpenOptions } from './options.js';
import type { AppResponse, Payload, PublishOptions, RequestOptions, Subscription, System } from './types.js';
import { unpackResponse } from './wire/packet.js';

/** A slow subscriber must not hold up whoever publishes. */
const PUBLISH_MS = 1000;

/** This process's node, with its apps. */
export class LocalNode implements Performer {
  readonly venue: Venue;
  readonly apps: AppFramework;
  #closing: Promise<void> | undefined;

  static async open(options: unknown): Promise<LocalNode> {
    const settings = checkOpenOptions(options);
    let node = undefined as LocalNode | undefined;
    await openVenue(settings, (venue) => {
      node = new LocalNode(venue, new AppFramework(venue, settings));
    });
    const { apps } = node as LocalNode;
    await apps.registry.refresh(apps.held).catch(async (error) => {
      await apps.close();
      throw error;
    });
    void apps.sweeper.sweep(true);
    return node as LocalNode;
  }

  private constructor(venue: Venue, apps: AppFramework) {
    this.venue = venue;
    this.apps = apps;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  perform(operation: Operation) {
    return this.venue.perform(operation);
  }

  list(options: ListOptions) {
    return this.venue.list(options);
  }

  close(): Promise<void> {
    this.#closing ??= this.apps.close();
    return this.#closing;
  }
}

export class LocalSystem extends SystemHandle implements System {
  readonly nodeId: string;
  readonly #node: LocalNode;

  /** `performer` may stand between users and `node`, to watch them. */
  constructor(node: LocalNode, performer: Performer = node) {
    super(performer);
    this.nodeId = node.venue.engine.site.nodeId;
    this.#node = node;
  }

  nodes(): Promise<NodeInfo[]> {
    return this.#node.venue.nodes();
  }

  drain(): Promise<void> {
    return this.#node.venue.drain();
  }

  async request(url: string, options?: RequestOptions): Promise<AppResponse> {
    const { packet, timeoutMs } = toRequest(url, options);
    const response = unpackResponse(await this.#apps.courier.request(packet, timeoutMs));
    return { status: response.status, ...toMessage(response) };
  }

  async publish(topic: string, payload?: Payload, options?: PublishOptions): Promise<number> {
    const deliveries = this.#apps.courier.publish(toEvent(topic, payload, options));
    await new Promise((resolve, reject) => {
      const patience = setTimeout(resolve, PUBLISH_MS);
      Promise.all(deliveries)
        .then(resolve, reject)
        .finally(() => clearTimeout(patience));
    });
    return deliveries.length;
  }

  async subscribe(topic?: string): Promise<Subscription> {
    return this.#apps.subscriptions.add(topic === undefined ? undefined : checkUrl(topic, 'A topic'));
  }

  get #apps(): AppFramework {
    if (this.#node.closed) throw closed();
    return this.#node.apps;
  }
}
