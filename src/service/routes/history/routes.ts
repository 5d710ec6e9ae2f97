import type { FastifyReply } from 'fastify';
import { zod } from '../../../io/libraries.js';
import { ActorError } from '../../../protocol/errors.js';
import { MAX_PAGE } from '../../defaults.js';
import { chargeResponse } from '../../http/body.js';
import { JSON_TYPE } from '../../http/media.js';
import { type HttpRoute, route, type ServiceContext } from '../../http/route.js';
import { CREATED, created } from '../actors.js';
import { count } from '../schemas.js';
import { fieldsToJson, historyEntryToJson } from './json.js';

const z = zod();

const DEFAULT_PAGE = 100;

const at = count('The "seq" of a history entry. The point is just after it. Default: the present');

const entry = z.object({
  seq: z.int(),
  time: z.number().describe('Milliseconds since 1970'),
  name: z.string(),
  args: z.array(z.unknown()).nullable().describe('null if JSON cannot hold them'),
  results: z.array(z.unknown()).nullable().describe('null if JSON cannot hold them'),
  operation: z.literal(true).optional().describe('Present if "name" is no function of the guest'),
});

export function historyRoutes(context: ServiceContext): HttpRoute[] {
  const { system } = context;

  function sendJson(reply: FastifyReply, text: string): FastifyReply {
    const bytes = Buffer.from(text);
    chargeResponse(reply, bytes, context);
    return reply.type(JSON_TYPE).send(bytes);
  }

  return [
    route({
      method: 'GET',
      path: '/actors/:name/history',
      summary: "List an actor's calls, newest first, without waking it",
      query: z.strictObject({
        before: count('Only entries with a lower "seq", such as the "next" of the page before'),
        limit: count(`Default: ${DEFAULT_PAGE}`, 1, MAX_PAGE),
      }),
      responses: {
        200: {
          description: 'A page. "next" is there if older entries follow',
          schema: z.object({ entries: z.array(entry), next: z.int().optional() }),
        },
      },
      async handle({ params, query: { before, limit = DEFAULT_PAGE }, reply }) {
        const found = await system.actor(params.name).history({ before, limit: limit + 1 });
        const entries = found.slice(0, limit);
        const next = found.length > limit ? `,"next":${entries.at(-1)?.seq}` : '';
        return sendJson(reply, `{"entries":[${entries.map(historyEntryToJson).join()}]${next}}`);
      },
    }),
    route({
      method: 'GET',
      path: '/actors/:name/fields',
      summary: "Read a script's fields, as they are now or were at a point in its history",
      query: z.strictObject({ at }),
      responses: {
        200: { description: 'The fields', schema: z.object({ fields: z.record(z.string(), z.unknown()) }) },
      },
      async handle({ params, query, reply }) {
        const fields = await system.actor(params.name).fields({ at: query.at });
        return sendJson(reply, `{"fields":${fieldsToJson(fields)}}`);
      },
    }),
    route({
      method: 'POST',
      path: '/actors/:name/fork',
      summary: 'Make a new actor from this one, as it is now or was at a point in its history',
      query: z.strictObject({ to: z.string().describe('The name of the new actor'), at }),
      responses: { 201: CREATED },
      async handle({ params, query, reply }) {
        await system.fork(params.name, query.to, { at: query.at });
        return created(query.to, reply, context);
      },
    }),
    route({
      method: 'POST',
      path: '/actors/:name/revert',
      summary: 'Put an actor back as it was at a point in its history',
      query: z.strictObject({
        at: count('Required: the "seq" of a history entry. The point is just after it'),
      }),
      responses: { 204: { description: 'It is reverted' } },
      async handle({ params, query, reply }) {
        if (query.at === undefined)
          throw new ActorError('invalid_options', 'Invalid query: "at" must give the seq to go back to');
        await system.actor(params.name).revert(query.at);
        reply.code(204);
      },
    }),
  ];
}
