import { type HostCall, type HostFunctions, readContainer } from './host-call.js';

const find = ({ state }: HostCall, handle: number) =>
  state.sensors.find((sensor) => sensor.handle === handle);

async function open({ state, memory, services }: HostCall, pointer: number, index: number): Promise<number> {
  const name = await memory.readString(pointer);
  const driver = services.findSensor(name, index);
  if (!driver || state.sensors.some((sensor) => sensor.name === name && sensor.index === index)) return -1;
  const handle = ++state.lastHandle;
  state.sensors.push({ handle, name, index, ms: driver.intervalMs ?? 1000 });
  return handle;
}

function pace(call: HostCall, handle: number, ms: number): boolean {
  const sensor = find(call, handle);
  if (sensor) sensor.ms = ms;
  return sensor !== undefined;
}

async function configure(call: HostCall, handle: number, pointer: number, length: number): Promise<boolean> {
  const sensor = find(call, handle);
  const driver = sensor && call.services.findSensor(sensor.name, sensor.index);
  const settings = await readContainer(call, pointer, length);
  return Boolean(settings && (await driver?.configure?.(settings)));
}

function close(call: HostCall, handle: number): boolean {
  const sensor = find(call, handle);
  call.state.sensors = call.state.sensors.filter((each) => each !== sensor);
  return sensor !== undefined;
}

export const SENSORS: HostFunctions = {
  wasm_sensor_open: [2, 1, open],
  wasm_sensor_config: [4, 1, pace],
  wasm_sensor_config_with_attr_container: [3, 1, configure],
  wasm_sensor_close: [1, 1, close],
};
