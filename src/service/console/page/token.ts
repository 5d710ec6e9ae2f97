import { byId } from './dom.js';

const KEY = 'wasm-actors-token';
const dialog = byId('sign-in', 'dialog');
const input = byId('token', 'input');
const forget = byId('forget', 'button');

/** The tab's storage, unless the browser denies it. */
function storage(): Storage | undefined {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

let token = storage()?.getItem(KEY) ?? '';
forget.hidden = token === '';
forget.onclick = () => {
  storage()?.removeItem(KEY);
  location.reload();
};

export const authorization = (): Record<string, string> =>
  token ? { authorization: `Bearer ${token}` } : {};

/** Resolves when the dialog closes, with a new token or without. */
export async function askForToken(): Promise<void> {
  byId('sign-in-error', 'p').textContent = token && 'The server refused that token.';
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener('close', resolve, { once: true }));
  token = input.checkValidity() ? input.value.trim() : '';
  input.value = '';
  storage()?.setItem(KEY, token);
  forget.hidden = token === '';
}
