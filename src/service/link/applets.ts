import { exportOf } from '../../apps/callbacks.js';
import type { Directory } from '../../apps/messaging/directory.js';
import type { System } from '../../apps/types.js';
import { type Attributes, packContainer } from '../../apps/wire/container.js';
import {
  Action,
  Format,
  OUTSIDE_ID,
  type RequestPacket,
  type ResponsePacket,
} from '../../apps/wire/packet.js';
import { Status } from '../../apps/wire/status.js';
import { ActorError, show } from '../../protocol/errors.js';
import { compile } from '../../supervisor/module/compile.js';
import { ask } from '../../system/api/named-actor.js';
import type { ActorDetails } from '../../system/api/types.js';
import type { OperationExecutor } from '../../system/operation.js';
import { mapConcurrently } from '../../system/parallel.js';
import { isBinary } from '../../wasm/parse/identify.js';
import { MIB } from '../defaults.js';
import type { ServiceContext } from '../http/route.js';

/*
 * The link's `/applet` resource, which installs, queries and uninstalls apps. The link has no token, so it
 * must not reach actors that are not apps.
 */

export type LinkResponse = Omit<ResponsePacket, 'mid'>;
type QueryParameters = ReadonlyMap<string, string>;

const INFO_TAG = 'Applets Info';
const QUERIES_AT_ONCE = 16;

export const emptyResponse = (status: number): LinkResponse => ({
  status,
  format: Format.None,
  receiver: 0,
  payload: new Uint8Array(),
});

const info = (attributes: Attributes): LinkResponse => ({
  status: Status.Content,
  format: Format.Container,
  receiver: OUTSIDE_ID,
  payload: packContainer(attributes, INFO_TAG),
});

/** Parses a URL's query. Values are not decoded, because `host_tool` does not escape them. */
function parametersOf(url: string): QueryParameters {
  const pairs = url.replace(/^[^?]*/, '').matchAll(/[?&]([^=&]+)=([^&]*)/g);
  return new Map([...pairs].map(([, key, value]) => [key as string, value as string]));
}

function numberOf(parameters: QueryParameters, key: string, least: number, most: number): number | undefined {
  const text = parameters.get(key);
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Math.min(Math.max(Number(text), least), most);
  throw new ActorError('invalid_options', `${key} must be a whole number, but is ${show(text)}`);
}

async function describeApp(system: System, name: string): Promise<ActorDetails | undefined> {
  const details = await system
    .actor(name)
    .describe()
    .catch((error: ActorError) => {
      if (error.code !== 'not_found') throw error;
    });
  return details?.app ? details : undefined;
}

async function findApp(system: System, name: string): Promise<ActorDetails> {
  const details = await describeApp(system, name);
  if (!details) throw new ActorError('not_found', `There is no app named ${show(name)}`);
  return details;
}

const heapOf = ({ limits }: ActorDetails): number => limits.heapBytes ?? 0;

async function install(
  limiter: OperationExecutor,
  name: string,
  parameters: QueryParameters,
  bytes: Uint8Array,
): Promise<LinkResponse> {
  const limits = {
    heapBytes: numberOf(parameters, 'heap', 256, 512 * MIB),
    timers: numberOf(parameters, 'timers', 0, 1000),
    timeoutMs: numberOf(parameters, 'wd', 1, 2 ** 31 - 1),
  };
  if (!isBinary(bytes)) throw new ActorError('invalid_wasm', 'The file is not a WebAssembly binary');
  const module = await compile(bytes);
  const has = (wanted: string) =>
    module.exports.some((each) => each.name === wanted && each.kind === 'function');
  if (!exportOf(has, 'on_init'))
    throw new ActorError('invalid_wasm', 'The module is not an app: it does not export on_init');
  await ask(limiter, () => ({ name, method: 'spawn', args: [bytes, { limits }] }));
  return emptyResponse(Status.Created);
}

async function listAll(system: System, directory: Directory): Promise<LinkResponse> {
  const names = [...directory.entries].sort(([, a], [, b]) => b.note.id - a.note.id).map(([name]) => name);
  const found = new Map<string, ActorDetails | undefined>();
  await mapConcurrently(names, QUERIES_AT_ONCE, async (name) => {
    found.set(name, await describeApp(system, name));
  });
  const apps = names.flatMap((name) => found.get(name) ?? []);
  const rows = apps.flatMap((app, at) => [
    [`applet${at + 1}`, app.name],
    [`heap${at + 1}`, heapOf(app)],
  ]);
  return info({ num: apps.length, ...Object.fromEntries(rows) });
}

export async function handleAppletRequest(
  { system, limiter }: ServiceContext,
  directory: Directory,
  { action, url, payload }: RequestPacket,
): Promise<LinkResponse> {
  const parameters = parametersOf(url);
  const [name, type = 'wasm'] = [parameters.get('name'), parameters.get('type')];
  if (type !== 'wasm')
    throw new ActorError('invalid_options', `An app's type must be wasm, but is ${show(type)}`);
  if (action === Action.GET)
    return name === undefined
      ? listAll(system, directory)
      : info({ name, heap: heapOf(await findApp(system, name)) });
  if (name === undefined || (action !== Action.PUT && action !== Action.DELETE))
    throw new ActorError('invalid_args', '/applet takes GET, or PUT or DELETE with ?name=NAME');
  if (action === Action.PUT) return install(limiter, name, parameters, payload);
  await findApp(system, name);
  await system.remove(name);
  return emptyResponse(Status.Deleted);
}
