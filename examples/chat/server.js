// A chat room with a web page. Usage: node examples/chat/server.js [PORT] [STORE]
import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Fastify from 'fastify';
import { open } from 'wasm-actors/system';

const ROOM = 'room:lobby';
const PAGE = readFileSync(new URL('index.html', import.meta.url));
const [port = 7200, store = join(tmpdir(), 'wasm-actors-chat')] = process.argv.slice(2);

const system = await open({ store });
await system.deploy('room', new URL('room.ts', import.meta.url));
const room = system.actor(ROOM).exports;

const server = Fastify({ bodyLimit: 8192 });
server.get('/', (_, reply) => reply.type('text/html; charset=utf-8').send(PAGE));

server.post('/messages', async ({ body }, reply) => {
  try {
    await room.say(body?.author, body?.text);
    return reply.code(204).send();
  } catch (error) {
    return reply.code(error.code === 'guest_error' ? 422 : 503).send(error.message.split('\n')[0]);
  }
});

// Server-sent events: first the messages that the room has kept, then each new one.
server.get('/messages', async (_, reply) => {
  // Subscribing comes first, so that no message falls between the two. The page drops repeats by their numbers.
  const subscription = await system.subscribe(ROOM);
  const response = reply.raw.on('close', () => subscription.close());
  const kept = await room.latest();
  reply.hijack();
  response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
  const send = (message) => response.write(`data: ${JSON.stringify(message)}\n\n`);
  kept.forEach(send);
  for await (const { value } of subscription) send(value);
});

console.log(`Open ${await server.listen({ host: '127.0.0.1', port: Number(port) })} in two windows`);
