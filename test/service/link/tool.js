import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { unpackContainer } from '../../../dist/apps/wire/container.js';
import { packRequest, unpackRequest, unpackResponse } from '../../../dist/apps/wire/packet.js';
import { until } from '../apps.js';

export const [GET, POST, PUT, DELETE, EVENT] = [1, 2, 3, 4, 6];

export function frame(type, body) {
  const head = Buffer.from([0x12, 0x34, 0, type, 0, 0, 0, 0]);
  head.writeUInt32BE(body.length, 4);
  return Buffer.concat([head, body]);
}

export const request = (action, url, { type = 2, format = 99, mid = 7, payload = Buffer.alloc(0) } = {}) =>
  frame(type, packRequest({ action, format, mid, sender: 0, url, payload }));

export const install = (query, payload) => request(PUT, `/applet?${query}`, { type: 4, format: 98, payload });

function decode(bytes) {
  const packet = (bytes[3] === 3 ? unpackResponse : unpackRequest)(bytes.subarray(8));
  const container = packet.format === 99 && packet.payload.length > 0 && unpackContainer(packet.payload);
  return { ...packet, ...container, hex: bytes.toString('hex') };
}

/** A connection to the link. Like host_tool, it drops whatever follows a frame in one read. */
export async function dial(port) {
  const socket = connect(port, '127.0.0.1').setNoDelay();
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  const frames = [];
  let held = Buffer.alloc(0);
  socket.on('error', () => {});
  socket.on('data', (part) => {
    held = Buffer.concat([held, part]);
    const length = held.length < 8 ? Infinity : 8 + held.readUInt32BE(4);
    if (held.length < length) return;
    frames.push(decode(held.subarray(0, length)));
    held = Buffer.alloc(0);
  });
  const next = () => until(() => frames.shift() ?? expect.unreachable('No frame has come'));
  const ask = (bytes) => {
    socket.write(bytes);
    return next();
  };
  return { socket, frames, next, ask, closed: new Promise((resolve) => socket.on('close', resolve)) };
}
