import { actorPath, select, send } from './api.js';
import { byId } from './dom.js';
import { messageOf, size } from './format.js';

const dialog = byId('install', 'dialog');
const name = byId('install-name', 'input');
const problem = byId('install-error', 'p');
const picker = byId('file', 'input');
const dropOverlay = byId('drop', 'div');

/** The files waiting to be installed. The dialog shows the first. */
const files: File[] = [];
let upload: AbortController | undefined;

function offerNext(): void {
  const [file] = files;
  if (!file || dialog.open) return;
  byId('install-file', 'p').textContent = `${file.name}, ${size(file.size)}`;
  name.value = file.name.replace(/\.(wasm|wat|m?[jt]s)$/i, '');
  problem.textContent = '';
  dialog.showModal();
  name.select();
}

async function install(): Promise<void> {
  const chosen = name.value;
  // A URL would treat these names as relative path segments.
  if (chosen === '.' || chosen === '..') throw new Error(`An actor cannot be named "${chosen}"`);
  upload = new AbortController();
  const isSourceCode = /\.m?[jt]s$/i.test(files[0]?.name ?? '');
  const headers = { 'content-type': isSourceCode ? 'text/typescript' : 'application/wasm' };
  await send(`${actorPath(chosen)}?builtins=detect`, {
    method: 'PUT',
    headers,
    body: files[0] ?? null,
    signal: upload.signal,
  });
  dialog.close();
  select(chosen);
}

dialog.onsubmit = async (event) => {
  event.preventDefault();
  if (dialog.ariaBusy) return;
  dialog.ariaBusy = 'true';
  problem.textContent = '';
  const [file] = files;
  await install().catch((error) => {
    if (file === files[0]) problem.textContent = messageOf(error);
  });
  dialog.ariaBusy = null;
};
dialog.onclose = () => {
  upload?.abort();
  files.shift();
  offerNext();
};
byId('install-cancel', 'button').onclick = () => dialog.close();

function offer(chosen: FileList | null | undefined): void {
  files.push(...(chosen ?? []));
  offerNext();
}

byId('choose', 'button').onclick = () => picker.click();
picker.onchange = () => {
  offer(picker.files);
  picker.value = '';
};

const hasFiles = (event: DragEvent): boolean => event.dataTransfer?.types.includes('Files') ?? false;

addEventListener('dragover', (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  dropOverlay.hidden = false;
});
addEventListener('dragleave', (event) => {
  if (!event.relatedTarget) dropOverlay.hidden = true;
});
addEventListener('drop', (event) => {
  if (!hasFiles(event)) return;
  event.preventDefault();
  dropOverlay.hidden = true;
  offer(event.dataTransfer?.files);
});
