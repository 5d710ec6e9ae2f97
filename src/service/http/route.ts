import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import type { ZodObject, ZodType, z } from 'zod';
import type { System } from '../../apps/types.js';
import type { OperationLimiter } from '../operation-limiter.js';
import type { ServiceSettings } from '../options.js';
import type { Subscribers } from '../subscribers.js';
import type { CallMetrics } from '../telemetry/metrics.js';
import type { GuestOutput } from '../telemetry/output.js';
import type { TransferBudget } from './budget.js';

/** What routes work with. */
export interface ServiceContext {
  readonly settings: ServiceSettings;
  /** Operations, under the limits for requests. */
  readonly limiter: OperationLimiter;
  /** The same, as a system. */
  readonly system: System;
  readonly budget: TransferBudget;
  readonly log: Logger;
  readonly output: GuestOutput;
  readonly metrics: CallMetrics;
  readonly subscribers: Subscribers;
  /** Fires when the service begins to close. An answer that streams for ever must end then. */
  readonly closing: AbortSignal;
  /** All of them, once the service listens. */
  readonly routes: HttpRoute[];
}

/** A body, as the API description tells it. */
export interface Content {
  readonly description: string;
  /** Default: bytes in a request. In an answer, JSON if there is a schema, and else no body. */
  readonly types?: readonly string[];
  readonly schema?: ZodType;
}

export interface RouteInput<Query = unknown> {
  /** The path's parameters, decoded. */
  readonly params: Readonly<Record<string, string>> & { readonly name: string };
  readonly query: Query;
  /** Empty unless the route takes a body. Fastify parses none. */
  readonly body: Buffer;
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
}

/** One route, and its entry in the API description. */
export interface HttpRoute<Query extends ZodObject = ZodObject> {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  /** In Fastify's notation. */
  readonly path: string;
  readonly summary: string;
  /** It needs no token, and other sites may link to it. */
  readonly open?: boolean;
  /** It answers in MessagePack when asked to, also when it fails. */
  readonly negotiates?: boolean;
  /** Without it, a query is ignored. */
  readonly query?: Query;
  /** The request headers that it honours, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Content & { readonly limit: number; readonly optional?: boolean };
  /** By status, without the failures. */
  readonly responses: Readonly<Record<number, Content>>;
  /** As a Fastify handler: what it gives is sent, and what it throws is answered as a failure. */
  handle(input: RouteInput<z.output<Query>>): unknown;
}

/** Lets the handler's query take its type from the schema. */
export const route = <Query extends ZodObject>(definition: HttpRoute<Query>): HttpRoute =>
  definition as HttpRoute;

export const routeOf = (request: FastifyRequest): HttpRoute | undefined =>
  (request.routeOptions.config as { route?: HttpRoute } | undefined)?.route;
