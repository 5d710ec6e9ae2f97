import { startForTest } from '../../../support.js';

export const GUEST = 'fixtures/components/wasi-calls.wasm';
export const MILLISECOND = 1_000_000n;

/** What the guest gives for success, and the numbers of some error codes. */
export const OK = -1;
export const FileError = { nameTooLong: 18, noEntry: 20, notPermitted: 31, readOnly: 33, quota: 6 };
export const HttpError = { connectionTerminated: 7, denied: 15, uriInvalid: 19, internal: 38 };

export const startGuest = (options) => startForTest(GUEST, options);

/** Gives an option for `stdout` that gathers the text in its property `text`. */
export function gather() {
  const sink = (bytes) => {
    sink.text += bytes;
  };
  sink.text = '';
  return sink;
}

/** Makes a whole request, and gives its status or the negative of its error code. */
export async function post(exports, host, path = '/', body = '') {
  await exports.request(host, path);
  await exports.write(body);
  await exports.finishRequest();
  return exports.awaitResponse();
}
