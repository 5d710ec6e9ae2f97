/* The option `allowHttp`. Hosts are compared as the URL parser normalises them, and are never resolved. */

const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[\p{L}\p{N}_][\p{L}\p{N}\p{M}_.-]*)(?::(\d{1,5}))?$/iu;

/** The origins that an entry allows. There are none if the entry is malformed. */
function originsOf(entry: string): string[] {
  const [, host, port] = HOST_AND_PORT.exec(entry) ?? [];
  if (host === undefined || Number(port) === 0 || !URL.canParse(`https://${entry}`)) return [];
  const schemes = port === undefined ? ['https'] : ['https', 'http'];
  return schemes.map((scheme) => new URL(`${scheme}://${entry}`).origin);
}

/** Whether `text` is a valid entry of `allowHttp`: `HOST` or `HOST:PORT`. */
export const isHttpEntry = (text: string): boolean => originsOf(text).length > 0;

/** Whether one of `entries` allows a request to `url`, which must be an HTTP or HTTPS address. */
export const allows = (entries: readonly string[], url: URL): boolean =>
  entries.some((entry) => originsOf(entry).includes(url.origin));

/** The entry that would allow a request to `url`. */
export const entryFor = ({ protocol, host, port }: URL): string =>
  protocol === 'http:' && port === '' ? `${host}:80` : host;
