import { ActorError } from '../../../protocol/errors.js';
import { type HttpHeaders, HttpLimits } from '../../../protocol/host-io/http.js';
import type { Host } from '../../common/worker/instance.js';

/** JSON may spend six bytes on one byte of a URL or header. */
const MAX_DESCRIPTION_BYTES = 6 * HttpLimits.headBytes;

export interface PluginResponse {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly body: Uint8Array;
}

const refused = (why: string) => new ActorError('import_failed', `The HTTP request failed: ${why}`);

const isHeader = (entry: [string, unknown]): entry is HttpHeaders[number] => typeof entry[1] === 'string';

function parseDescription(description: Buffer): Record<string, unknown> {
  if (description.length > MAX_DESCRIPTION_BYTES)
    throw refused(`its URL and headers are larger than ${HttpLimits.headBytes} bytes`);
  try {
    return Object(JSON.parse(description.toString()));
  } catch (error) {
    throw error instanceof SyntaxError ? refused('its description is not JSON') : error;
  }
}

/** Makes the request that a plug-in has described in JSON. As in Extism, a request that fails ends the call. */
export function request(host: Host, description: Buffer, sent: Uint8Array): PluginResponse {
  const given = parseDescription(description);
  const { url } = given;
  const method = given.method ?? 'GET';
  // Kits from before Extism 1.0 say `header`.
  const fields = Object.entries<unknown>(Object(given.headers ?? given.header));
  if (typeof url !== 'string' || typeof method !== 'string' || !fields.every(isHeader))
    throw refused('its url, method and headers must be strings');
  if (sent.length > HttpLimits.bodyBytes)
    throw refused(`its body is larger than ${HttpLimits.bodyBytes} bytes`);
  const [failure, status, , , headers, body] = host.io('http', method || 'GET', url, fields, sent, 1);
  if (failure) throw new ActorError('import_failed', failure);
  return { status, headers, body };
}

/** A response's headers as the JSON object that a plug-in expects. Repeated headers are joined by commas. */
export function headersAsJson(headers: HttpHeaders): string {
  const joined = new Map<string, string>();
  for (const [name, value] of headers)
    joined.set(name, joined.has(name) ? `${joined.get(name)}, ${value}` : value);
  return JSON.stringify(Object.fromEntries(joined));
}
