import { zod } from '../../io/libraries.js';
import { ask } from '../../system/api/named-actor.js';
import type { SpawnOptions } from '../../system/api/types.js';
import { checkKindName } from '../../system/kinds/names.js';
import { type HttpRoute, route, type ServiceContext } from '../http/route.js';
import { detectBuiltins, moduleBody, spawnOptions, spawnQuery } from './actors.js';
import { actorDetails } from './schemas.js';
import { SourceUploads } from './source-uploads.js';

const z = zod();

const kindInfo = z.object({
  kind: z.string(),
  version: z.int().describe('Counts the deploys that changed it'),
  module: z.string().describe('The SHA-256 of its module'),
});

export function kindRoutes(context: ServiceContext): HttpRoute[] {
  const { system, limiter } = context;
  const uploads = new SourceUploads();
  return [
    route({
      method: 'GET',
      path: '/kinds',
      summary: 'List kinds, in the order of their names',
      responses: { 200: { description: 'The kinds', schema: z.object({ kinds: z.array(kindInfo) }) } },
      handle: async () => ({ kinds: await system.kinds() }),
    }),
    route({
      method: 'PUT',
      path: '/kinds/:name',
      summary: 'Deploy a kind. Without a query, it keeps the options of its last deploy',
      query: spawnQuery.omit({ timers: true }),
      body: moduleBody(context),
      responses: { 200: { description: 'The kind', schema: kindInfo } },
      async handle({ params, query, body, request }) {
        const kind = checkKindName(params.name);
        const options = Object.keys(query).length > 0 ? spawnOptions(query) : undefined;
        const module = await uploads.moduleOf(body, request.raw.headers['content-type']);
        if (options && query.builtins === 'detect') options.builtins = await detectBuiltins(module);
        return limiter.perform({
          name: kind,
          method: 'deploy',
          args: [module, kind, options as SpawnOptions],
        });
      },
    }),
    route({
      method: 'DELETE',
      path: '/kinds/:name',
      summary: 'End a kind. Its actors stay, with the code that they have',
      responses: { 204: { description: 'It is gone' } },
      async handle({ params, reply }) {
        await system.undeploy(params.name);
        reply.code(204);
      },
    }),
    route({
      method: 'POST',
      path: '/actors/:name/upgrade',
      summary: 'Give an actor new code, and move its data over',
      body: moduleBody(context),
      responses: { 200: { description: 'The upgraded actor', schema: actorDetails } },
      async handle({ params: { name }, body, request }) {
        const module = await uploads.moduleOf(body, request.raw.headers['content-type']);
        await ask(limiter, () => ({ name, method: 'upgrade', args: [module, {}] }));
        // This bypasses the limiter, because the upgrade has happened and the request must not fail now.
        return limiter.inner.perform({ name, method: 'describe', args: [] });
      },
    }),
  ];
}
