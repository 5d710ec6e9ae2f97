import { createRequire } from 'node:module';
import type { ZodType } from 'zod';
import { zod } from '../../io/libraries.js';
import { BYTES_TYPE } from '../http/media.js';
import type { Content, HttpRoute } from '../http/route.js';
import { failure } from './schemas.js';

const { version, description } = createRequire(import.meta.url)('../../../package.json');

function jsonSchema(schema: ZodType) {
  const { $schema: _, ...rest } = zod().toJSONSchema(schema);
  return rest;
}

function contentOf({ description, schema, rawType, types = schema ? ['application/json'] : [] }: Content) {
  const media = schema ? { schema: jsonSchema(schema) } : {};
  const content = Object.fromEntries(types.map((type) => [type, media]));
  if (rawType) content[rawType] = {};
  return { description, ...(types.length > 0 && { content }) };
}

/** Converts a Fastify path to OpenAPI's notation. Fastify's `*` becomes `{path}`. */
const templateOf = (path: string) => path.replace(/:(\w+)/g, '{$1}').replace(/\*$/, '{path}');

function parametersOf({ path, query, headers = {} }: HttpRoute) {
  const schema = { type: 'string' };
  const inPath = [...templateOf(path).matchAll(/\{(\w+)\}/g)];
  const inQuery = Object.entries(query?.shape ?? {}) as [string, ZodType][];
  return [
    ...inPath.map(([, name]) => ({ name, in: 'path', required: true, schema })),
    ...inQuery.map(([name, type]) => ({
      name,
      in: 'query',
      description: type.description,
      required: !type.safeParse(undefined).success,
      schema: jsonSchema(type),
    })),
    ...Object.entries(headers).map(([name, description]) => ({ name, in: 'header', description, schema })),
  ];
}

function operationOf(route: HttpRoute) {
  const { summary, body, responses, open } = route;
  const entries = Object.entries(responses).map(([status, content]) => [status, contentOf(content)]);
  const types = body?.types ?? (body?.schema ? undefined : [BYTES_TYPE]);
  return {
    summary,
    parameters: parametersOf(route),
    ...(body && { requestBody: { ...contentOf({ ...body, types }), required: !body.optional } }),
    responses: { ...Object.fromEntries(entries), default: { $ref: '#/components/responses/Failure' } },
    ...(open && { security: [] }),
  };
}

/** Builds the OpenAPI document from the same route definitions that are served. */
export function describeApi(routes: readonly HttpRoute[], needsToken: boolean): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = templateOf(route.path);
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'wasm-actors', version, description },
    security: needsToken ? [{ token: [] }] : [],
    paths,
    components: {
      responses: { Failure: contentOf({ description: 'A failure', schema: failure }) },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  };
}
