import { createRequire } from 'node:module';
import type { ZodType } from 'zod';
import {
  type FunctionDescription,
  type ParameterDescription,
  showFunctionType,
  type ValueDescription,
} from '../../io/functions.js';
import { zod } from '../../io/libraries.js';
import type { ActorDetails } from '../../system/api/types.js';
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
  return documentOf({ title: 'wasm-actors', version, description }, paths, needsToken);
}

/** The schema of a list of `values`, of which the optional ones at the end may be left out. */
function listSchema(values: readonly (ValueDescription & Partial<ParameterDescription>)[]) {
  const schemaOf = ({ name, type, schema }: (typeof values)[number]) => ({
    title: name,
    description: type,
    ...schema,
  });
  const fixed = values.filter(({ rest }) => !rest);
  return {
    type: 'array',
    ...(fixed.length > 0 && { prefixItems: fixed.map(schemaOf) }),
    minItems: fixed.findLastIndex(({ optional }) => !optional) + 1,
    ...(values.every(({ schema }) => schema) && { items: false }),
  };
}

function callOperationOf(func: FunctionDescription, callRoute: HttpRoute) {
  const json = (properties: object, required: string[]) => ({
    'application/json': { schema: { type: 'object', properties, required } },
  });
  const { parameters, responses } = operationOf(callRoute);
  const args = listSchema(func.params);
  const { returns } = func;
  const results = returns.schema ? listSchema([returns]) : { type: 'array', maxItems: 1 };
  return {
    operationId: func.name,
    summary: func.name + showFunctionType(func),
    parameters: parameters.filter((each) => each.in === 'header'),
    requestBody: {
      required: args.minItems > 0,
      content: json(
        { args, timeoutMs: { type: 'number' }, fuel: { type: 'integer' } },
        args.minItems > 0 ? ['args'] : [],
      ),
    },
    responses: { ...responses, 200: { description: 'The results', content: json({ results }, ['results']) } },
  };
}

/** Builds an OpenAPI document with one operation for each function of a typed guest. */
export function describeActorApi(
  { name, module, functions = [] }: ActorDetails,
  callRoute: HttpRoute,
  needsToken: boolean,
): object {
  const paths = functions.map((func) => [
    `/actors/${encodeURIComponent(name)}/call/${encodeURIComponent(func.name.replace(/\p{Surrogate}/gu, '\ufffd'))}`,
    { post: callOperationOf(func, callRoute) },
  ]);
  return documentOf({ title: name, version: module }, Object.fromEntries(paths), needsToken);
}

function documentOf(info: object, paths: object, needsToken: boolean): object {
  return {
    openapi: '3.1.0',
    info,
    security: needsToken ? [{ token: [] }] : [],
    paths,
    components: {
      responses: { Failure: contentOf({ description: 'A failure', schema: failure }) },
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
    },
  };
}
