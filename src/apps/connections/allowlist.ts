import { show } from '../../protocol/errors.js';
import type { Attributes } from '../wire/container.js';
import type { Target } from './channel.js';

const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i;
const DEVICE = /^(\/.|COM\d+$)/;

const normal = (host: string): string =>
  host.toLowerCase() === 'localhost' ? '127.0.0.1' : host.toLowerCase();

function toTarget(text: string): Target | undefined {
  const [, v6, name, port] = HOST_AND_PORT.exec(text) ?? [];
  return Number(port) >= 1 && Number(port) <= 65535
    ? { host: normal(v6 ?? (name as string)), port: Number(port) }
    : undefined;
}

/** True if `text` is a valid entry of `allowConnect`: `HOST:PORT`, or the path of a serial device. */
export const isAllowlistEntry = (text: string): boolean => DEVICE.test(text) || toTarget(text) !== undefined;

const denied = (what: string): Error => new Error(`${show(what)} is not in allowConnect (--allow-connect)`);

/**
 * The hosts and devices that apps may connect to. Each method throws if access is not allowed. Host names are
 * compared as text, and are never resolved to see whether two of them mean the same host.
 */
export class ConnectAllowlist {
  readonly #targets: readonly Target[];
  readonly #devices: readonly string[];

  constructor(list: readonly string[]) {
    this.#targets = list.flatMap((text) => toTarget(text) ?? []);
    this.#devices = list.filter((text) => DEVICE.test(text));
  }

  hosts(): string[] {
    if (this.#targets.length === 0) throw denied('any UDP peer');
    return this.#targets.map(({ host }) => host);
  }

  target({ address, port }: Attributes): Target {
    const found =
      typeof address === 'string' &&
      this.#targets.find((each) => each.host === normal(address) && each.port === port);
    if (!found) throw denied(`${address}:${port}`);
    return found;
  }

  device({ device }: Attributes): string {
    if (typeof device !== 'string' || !this.#devices.includes(device)) throw denied(String(device));
    return device;
  }
}
