import { err, type WasiInterfaces } from './context.js';

const denied = () => err('access-denied');

/** A guest can get no socket and look up no name, so nothing can call the methods of those resources. */
export const socketInterfaces: WasiInterfaces = {
  'sockets/network': { 'network-error-code': () => undefined },
  'sockets/instance-network': { 'instance-network': ({ resources }) => resources.add({ kind: 'network' }) },
  'sockets/ip-name-lookup': { 'resolve-addresses': denied },
  'sockets/tcp-create-socket': { 'create-tcp-socket': denied },
  'sockets/udp-create-socket': { 'create-udp-socket': denied },
};
