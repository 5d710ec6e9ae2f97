import { performance } from 'node:perf_hooks';
import { LIMITS } from '../limits.js';
import { checkUrl } from '../messaging/messages.js';
import { post } from '../state.js';
import {
  packRequest,
  packResponse,
  type ResponsePacket,
  unpackRequest,
  unpackResponse,
} from '../wire/packet.js';
import { type AppImportCall, type AppImports, readBuffer } from './app-import.js';

const fits = (url: string): boolean => Buffer.byteLength(url) <= LIMITS.patternBytes;

/**
 * Registers a resource URL for the app. As on WAMR's host, a URL that is taken or over a limit is silently
 * ignored, because the import has no result to report it with.
 */
async function register({ state, memory, turn, services }: AppImportCall, pointer: number): Promise<void> {
  const url = await memory.readString(pointer);
  const { resources } = state;
  if (!fits(url) || resources.length >= LIMITS.resources || resources.some((each) => each.url === url))
    return;
  if (!services.directory.isTaken(url, turn.operation.name))
    resources.push({ url, since: performance.timeOrigin + performance.now() });
}

async function subscribe({ state: { topics }, memory }: AppImportCall, pointer: number): Promise<void> {
  const topic = await memory.readString(pointer);
  if (topics.includes(topic)) return;
  if (!fits(topic) || topics.length >= LIMITS.topics)
    throw new Error(`an app may subscribe to ${LIMITS.topics} topics of up to ${LIMITS.patternBytes} bytes`);
  topics.push(topic);
}

async function postRequest(call: AppImportCall, pointer: number, length: number): Promise<void> {
  const request = unpackRequest(await readBuffer(call, pointer, length));
  checkUrl(request.url, 'A URL');
  post(call.state, packRequest({ ...request, sender: call.state.id }), null);
}

/**
 * Sends the app's response, and returns 1 on success. The response must match one of this app's pending
 * requests, so that no app can respond on behalf of another.
 */
async function respond(call: AppImportCall, pointer: number, length: number): Promise<number> {
  const { pending } = call.state;
  const packet = await readBuffer(call, pointer, length);
  let response: ResponsePacket;
  try {
    response = unpackResponse(packet);
  } catch {
    return 0;
  }
  const request = pending.find(({ sender, mid }) => sender === response.receiver && mid === response.mid);
  if (!request) return 0;
  pending.splice(pending.indexOf(request), 1);
  post(call.state, packResponse({ ...response, mid: request.askedAs }), request.asker);
  return 1;
}

export const MESSAGING: AppImports = {
  wasm_register_resource: [1, 0, register],
  wasm_sub_event: [1, 0, subscribe],
  wasm_post_request: [2, 0, postRequest],
  wasm_response_send: [2, 1, respond],
};
