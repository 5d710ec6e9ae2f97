import { type AppImportCall, type AppImports, readContainer } from './app-import.js';

const find = ({ state }: AppImportCall, handle: number) =>
  state.sensors.find((sensor) => sensor.handle === handle);

async function open(
  { state, memory, services }: AppImportCall,
  pointer: number,
  index: number,
): Promise<number> {
  const name = await memory.readString(pointer);
  const driver = services.findSensor(name, index);
  if (!driver || state.sensors.some((sensor) => sensor.name === name && sensor.index === index)) return -1;
  const handle = ++state.lastHandle;
  state.sensors.push({ handle, name, index, ms: driver.intervalMs ?? 1000 });
  return handle;
}

function setSensorInterval(call: AppImportCall, handle: number, ms: number): boolean {
  const sensor = find(call, handle);
  if (sensor) sensor.ms = ms;
  return sensor !== undefined;
}

async function configure(
  call: AppImportCall,
  handle: number,
  pointer: number,
  length: number,
): Promise<boolean> {
  const sensor = find(call, handle);
  const driver = sensor && call.services.findSensor(sensor.name, sensor.index);
  const settings = await readContainer(call, pointer, length);
  return Boolean(settings && (await driver?.configure?.(settings)));
}

function close(call: AppImportCall, handle: number): boolean {
  const sensor = find(call, handle);
  call.state.sensors = call.state.sensors.filter((each) => each !== sensor);
  return sensor !== undefined;
}

export const SENSORS: AppImports = {
  wasm_sensor_open: [2, 1, open],
  wasm_sensor_config: [4, 1, setSensorInterval],
  wasm_sensor_config_with_attr_container: [3, 1, configure],
  wasm_sensor_close: [1, 1, close],
};
