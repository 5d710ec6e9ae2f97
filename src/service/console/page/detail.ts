import { ApiError, actorPath, type Details, read, refresher, select, selected, send } from './api.js';
import { callForm } from './call.js';
import { byId, h, span, write } from './dom.js';
import { messageOf } from './format.js';
import { appScreen } from './screen.js';

const card = byId('detail', 'section');
const REVOKE_MS = 60_000;

/**
 * The actor that the panel shows. The panel is not redrawn while the actor stays the same, which preserves
 * what the user has typed.
 */
let current: { identity: string; screen?: { tick(): void } | undefined } | undefined;

async function downloadSnapshot(name: string): Promise<void> {
  // A plain link could not carry the token.
  const href = URL.createObjectURL(await (await send(`${actorPath(name)}/snapshot`)).blob());
  h('a', { href, download: `${name}.snapshot` }).click();
  setTimeout(() => URL.revokeObjectURL(href), REVOKE_MS);
}

async function uninstall(name: string): Promise<void> {
  if (!confirm(`Uninstall ${name}? Its memory and state are deleted for good.`)) return;
  await send(actorPath(name), { method: 'DELETE' });
  if (selected() === name) select(undefined);
}

function draw(actor: Details): { tick(): void } | undefined {
  const { name, module, createdAt } = actor;
  const problem = h('p', { className: 'problem', role: 'alert' });
  const report = (error?: unknown): void => write(problem, error === undefined ? '' : messageOf(error));
  const action = (label: string, run: (name: string) => Promise<void>): HTMLElement => {
    const button = h('button', { type: 'button' }, label);
    button.onclick = async () => {
      if (button.ariaDisabled) return;
      report();
      button.ariaDisabled = 'true';
      await run(name).catch(report);
      button.ariaDisabled = null;
    };
    return button;
  };
  const fact = (term: string, text: string, title = ''): Node[] => [
    h('dt', {}, term),
    h('dd', { title }, text),
  ];
  const installed = new Date(createdAt).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'short' });
  const facts = h('dl', {}, ...fact('Module', module.slice(0, 12), module), ...fact('Installed', installed));
  const screen = actor.app ? appScreen(name, report) : undefined;
  const title = span('name', h('h2', { title: name }, name), ...(actor.app ? [span('tag', 'app')] : []));
  const controls = h('div', { className: 'controls' }, callForm(actor), facts);
  card.replaceChildren(
    h(
      'div',
      { className: 'head' },
      title,
      span('end'),
      action('Download snapshot', downloadSnapshot),
      action('Uninstall', uninstall),
    ),
    problem,
    h('div', { className: 'scroll panes' }, ...(screen ? [screen.element] : []), controls),
  );
  return screen;
}

function showNotice(text: string): void {
  current = undefined;
  card.replaceChildren(h('p', { className: 'empty' }, text));
}

export const detail = refresher(
  async () => {
    const name = selected();
    return name === undefined ? undefined : read<Details>(actorPath(name));
  },
  (actor) => {
    if (!actor) return showNotice('Select an actor to call it, take its snapshot or see its screen.');
    const identity = `${actor.createdAt} ${actor.module} ${actor.name}`;
    if (identity !== current?.identity) current = { identity, screen: draw(actor) };
  },
  (error) => {
    if (!current || (error instanceof ApiError && error.status === 404)) showNotice(messageOf(error));
  },
);

export const tickScreen = (): void => current?.screen?.tick();

addEventListener('hashchange', () => {
  // Clear the panel at once, so that no button of the previous actor is pressed by mistake.
  showNotice('');
  detail.now();
  if (selected() !== undefined) card.focus();
});
