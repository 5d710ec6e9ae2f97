/**
 * Encodes any well-formed, non-empty text as one token of a subject, or as a KV key. Letters, digits, "-" and
 * "_" stand for themselves, and any other byte of UTF-8 becomes "=" and two hex digits.
 */
export const toToken = (text: string): string =>
  text.replace(/[^\w-]+/g, (run) => Buffer.from(run).toString('hex').replace(/../g, '=$&'));

export const fromToken = (token: string): string =>
  token.replace(/(?:=[0-9a-f]{2})+/g, (run) => Buffer.from(run.replaceAll('=', ''), 'hex').toString());
