import { lazy, zod } from '../../io/libraries.js';
import { describeApi } from '../http/openapi.js';
import { type Context, type Route, route } from '../http/route.js';

const z = zod();

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

export function statusRoutes({ stats, limiter, budget, output, routes, settings }: Context): Route[] {
  stats.expose('wasm_actors_pending_operations', 'Operations that wait or run', () => limiter.pending);
  stats.expose('wasm_actors_transfer_bytes', 'Memory held by large bodies', () => budget.held);
  stats.expose('wasm_actors_dropped_output_bytes_total', 'Output over the limit', () => output.droppedBytes);
  // Not prom-client's default metrics, whose monitors cannot be stopped when the service closes.
  stats.expose('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss);
  stats.expose('process_cpu_seconds_total', 'User and system time', cpuSeconds);
  const description = lazy(() => describeApi(routes, settings.token !== undefined));

  return [
    route({
      method: 'GET',
      path: '/healthz',
      summary: 'See that the server takes requests',
      open: true,
      answers: { 200: { description: 'It does', schema: z.object({ status: z.literal('ok') }) } },
      handle: () => ({ status: 'ok' }),
    }),
    route({
      method: 'GET',
      path: '/metrics',
      summary: 'Read the metrics',
      answers: { 200: { description: "In Prometheus's text format", types: ['text/plain'] } },
      handle({ reply }) {
        reply.type(stats.registry.contentType);
        return stats.registry.metrics();
      },
    }),
    route({
      method: 'GET',
      path: '/openapi.json',
      summary: 'Read this description',
      answers: { 200: { description: 'OpenAPI 3.1', schema: z.looseObject({ openapi: z.string() }) } },
      handle: description,
    }),
  ];
}
