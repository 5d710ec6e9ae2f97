import { Gauge } from 'prom-client';
import { zod } from '../../io/libraries.js';
import { sleep } from '../../protocol/timers.js';
import { checkOptions } from '../../supervisor/options.js';
import type { NodeInfo } from '../../system/api/types.js';
import { type HttpRoute, route, type ServiceContext } from '../http/route.js';
import { payloadOfJson } from '../payloads.js';

const z = zod();

/**
 * How long a scrape waits for the list of nodes. The other metrics must still be served while the store is
 * down, when they matter most.
 */
const SCRAPE_MS = 1000;

const owner = z.strictObject({ node: z.string().describe("A node's id") });
const nodeInfo = z.object({ id: z.string(), awake: z.int(), maxAwake: z.int(), draining: z.boolean() });

function exposeNodes({ metrics, limiter }: ServiceContext): void {
  let asking: Promise<NodeInfo[]> | undefined;
  /**
   * Lists the nodes once for all the metrics of a scrape. It bypasses the limiter, which would reject it on a
   * busy server.
   */
  function read(): Promise<NodeInfo[]> {
    const asked = () => limiter.inner.perform({ name: 'node', method: 'nodes', args: [] });
    asking ??= Promise.race([asked().catch(() => []), sleep(SCRAPE_MS, [], { ref: false })]).finally(() => {
      asking = undefined;
    });
    return asking;
  }
  const gauge = (
    name: string,
    help: string,
    fill: (gauge: Gauge, nodes: NodeInfo[]) => void,
    labelNames: string[] = [],
  ) =>
    new Gauge({
      name,
      help,
      labelNames,
      registers: [metrics.registry],
      async collect() {
        const nodes = await read();
        this.reset();
        fill(this, nodes);
      },
    });
  const byNode = (name: string, help: string, field: 'awake' | 'maxAwake' | 'draining') =>
    gauge(
      name,
      help,
      (own, nodes) => {
        for (const node of nodes) own.set({ node: node.id }, Number(node[field]));
      },
      ['node'],
    );
  gauge('wasm_actors_nodes', 'Living nodes, or 0 if the store does not answer', (own, nodes) =>
    own.set(nodes.length),
  );
  byNode('wasm_actors_node_awake', 'Actors that hold a thread', 'awake');
  byNode('wasm_actors_node_max_awake', 'How many may', 'maxAwake');
  byNode('wasm_actors_node_draining', '1 once the node takes no more actors', 'draining');
}

export function nodeRoutes(context: ServiceContext): HttpRoute[] {
  const { system, settings } = context;
  exposeNodes(context);
  return [
    route({
      method: 'GET',
      path: '/nodes',
      summary: 'List the living nodes',
      responses: {
        200: {
          description: 'An embedded store has one',
          schema: z.object({ nodes: z.array(nodeInfo), self: z.string().describe('The one that answers') }),
        },
      },
      handle: async () => ({ nodes: await system.nodes(), self: system.nodeId }),
    }),
    route({
      method: 'GET',
      path: '/actors/:name/node',
      summary: 'Find the node that owns an actor',
      responses: { 200: { description: 'Its owner', schema: owner } },
      handle: async ({ params }) => ({ node: await system.locate(params.name) }),
    }),
    route({
      method: 'PUT',
      path: '/actors/:name/node',
      summary: 'Move an actor to a node. Its calls wait meanwhile',
      body: { description: 'Its next owner', schema: owner, limit: settings.maxBodyBytes },
      responses: { 204: { description: 'It has moved' } },
      async handle({ params, body, reply }) {
        const { node } = checkOptions<{ node: string }>(() => owner, payloadOfJson(body), 'body');
        await system.migrate(params.name, node);
        reply.code(204);
      },
    }),
    route({
      method: 'POST',
      path: '/drain',
      summary: "Move this node's actors to the others, for good",
      responses: { 204: { description: 'It is empty. It still takes calls, and passes them on' } },
      async handle({ reply }) {
        await system.drain();
        reply.code(204);
      },
    }),
  ];
}
