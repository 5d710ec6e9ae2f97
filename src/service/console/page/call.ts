import { actorPath, type Details, send } from './api.js';
import { h, span } from './dom.js';
import { duration, messageOf } from './format.js';

const INTEGER = String.raw`\s*[+\-]?(\d+|0[xX][\da-fA-F]+)\s*`;
const FLOAT = String.raw`\s*[+\-]?((\d+\.?\d*|\.\d+)([eE][+\-]?\d+)?|NaN|Infinity)\s*`;
const PATTERNS: Record<string, string> = { i32: INTEGER, i64: INTEGER, f32: FLOAT, f64: FLOAT };

function field(type: string, i: number): HTMLInputElement {
  const pattern = PATTERNS[type] ?? '';
  return h('input', {
    required: true,
    pattern,
    title: pattern === INTEGER ? 'An integer, in decimal or as 0x…' : 'A number, NaN or Infinity',
    ariaLabel: `Argument ${i + 1}, ${type}`,
    autocomplete: 'off',
    spellcheck: false,
  });
}

const textOf = (value: unknown): string => (Object.is(value, -0) ? '-0' : String(value));

/**
 * Converts an argument field's text to JSON. `JSON.stringify` would drop the sign of -0. An i64 is sent as a
 * string, to keep all its bits.
 */
function toJson(text: string, type: string | undefined): string {
  const value = (text.startsWith('-') ? -1 : 1) * Number(text.replace(/^[+-]/, ''));
  return type === 'i64' || !Number.isFinite(value) ? JSON.stringify(text) : textOf(value);
}

/** A form that calls any exported function, with a field for each of its parameters. */
export function callForm({ name, exports }: Details): HTMLElement {
  const functions = exports.flatMap(({ name, signature }) => (signature ? [{ name, ...signature }] : []));
  if (functions.length === 0) return h('p', { className: 'empty' }, 'It exports no functions.');
  const options = functions.map(({ name, params, results }) => {
    const label = `${name}(${params.join(', ')})${results.length ? ` → ${results.join(', ')}` : ''}`;
    return h('option', { disabled: ![...params, ...results].every((type) => type in PATTERNS) }, label);
  });
  const choice = h('select', { ariaLabel: 'Function', required: true }, ...options);
  const fields = h('div', { className: 'arguments' });
  const output = h('output');
  let inputs: HTMLInputElement[] = [];
  let latest = 0;

  function choose(): void {
    const params = functions[choice.selectedIndex]?.params ?? [];
    inputs = params.map(field);
    fields.replaceChildren(
      ...inputs.map((input, i) => h('label', {}, input, span('quiet', params[i] ?? ''))),
    );
    output.replaceChildren();
    latest++;
  }

  async function outcome(target: string, params: readonly string[]): Promise<Node[]> {
    const began = performance.now();
    const response = await send(`${actorPath(name)}/call/${encodeURIComponent(target)}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: `{"args":[${inputs.map(({ value }, i) => toJson(value.trim(), params[i])).join()}]}`,
    });
    const { results }: { results: unknown[] } = await response.json();
    const answer = results.length ? h('b', {}, results.map(textOf).join(', ')) : span('', 'Done');
    return [answer, span('quiet', duration(performance.now() - began))];
  }

  async function call(event: Event): Promise<void> {
    event.preventDefault();
    const mine = ++latest;
    output.replaceChildren(span('quiet', 'Calling…'));
    const { name: target = '', params = [] } = functions[choice.selectedIndex] ?? {};
    const parts = await outcome(target, params).catch((error) => [span('problem', messageOf(error))]);
    if (mine === latest) output.replaceChildren(...parts);
  }

  choice.onchange = choose;
  choose();
  const button = h('button', { className: 'primary' }, 'Call');
  return h(
    'form',
    { className: 'call', onsubmit: call },
    h('h3', {}, 'Call an export'),
    choice,
    fields,
    button,
    output,
  );
}
