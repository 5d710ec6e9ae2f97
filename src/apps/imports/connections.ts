import { LIMITS } from '../limits.js';
import { newToken } from '../state.js';
import { type AppImportCall, type AppImports, readBuffer, readContainer } from './app-import.js';

const tokenOf = ({ state }: AppImportCall, handle: number): string | undefined =>
  state.connections.find((connection) => connection.handle === handle)?.token;

async function open(
  call: AppImportCall,
  kindPointer: number,
  pointer: number,
  length: number,
): Promise<number> {
  const { state, memory, turn, services } = call;
  const kind = await memory.readString(kindPointer);
  const settings = await readContainer(call, pointer, length);
  if (!settings || state.connections.length >= LIMITS.connections) return -1;
  const token = newToken();
  if (!(await services.connections.open(turn, token, kind, settings))) return -1;
  const handle = ++state.lastHandle;
  state.connections.push({ handle, token });
  return handle;
}

async function send(call: AppImportCall, handle: number, pointer: number, length: number): Promise<number> {
  const bytes = await readBuffer(call, pointer, length);
  return call.services.connections.send(call.turn, tokenOf(call, handle), bytes) ? length : -1;
}

async function configure(
  call: AppImportCall,
  handle: number,
  pointer: number,
  length: number,
): Promise<boolean> {
  const settings = await readContainer(call, pointer, length);
  return (
    settings !== undefined && call.services.connections.setTarget(call.turn, tokenOf(call, handle), settings)
  );
}

function close(call: AppImportCall, handle: number): void {
  const { state, turn, services } = call;
  const token = tokenOf(call, handle);
  state.connections = state.connections.filter((connection) => connection.token !== token);
  if (token) turn.onSettled((committed) => committed && services.connections.close(token));
}

export const CONNECTIONS: AppImports = {
  wasm_open_connection: [3, 1, open],
  wasm_send_on_connection: [3, 1, send],
  wasm_config_connection: [3, 1, configure],
  wasm_close_connection: [1, 0, close],
};
