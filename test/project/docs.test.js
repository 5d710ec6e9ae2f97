import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { filesUnder, outputOfScript, read, root } from './support.js';

const pages = ['README.md', ...filesUnder('docs', '.md')];

/** Each js block, with its output if the next block in the same section is a text block. */
function samplesOf(page) {
  const text = read(page);
  const parts = [...text.matchAll(/^( *)```(\w*).*\n([\s\S]*?)^\1```$|^#+ /gm)];
  return parts.flatMap((part, i) => {
    const [, , language, script] = part;
    if (language !== 'js') return [];
    const [, indent, nextLanguage, nextBody] = parts[i + 1] ?? [];
    const output = nextLanguage === 'text' ? nextBody.replace(new RegExp(`^${indent}`, 'gm'), '') : undefined;
    return [{ place: `${page}:${text.slice(0, part.index).split('\n').length}`, script, output }];
  });
}

const samples = pages.flatMap(samplesOf);

test('no js block goes unrun', () => {
  const fences = pages.flatMap((page) => read(page).match(/```(js|javascript|mjs)\b/g) ?? []);
  expect(fences).not.toEqual([]);
  expect(samples).toHaveLength(fences.length);
});

for (const { place, script, output } of samples) {
  test(`the sample at ${place} runs`, async () => {
    await expect(outputOfScript(script)).resolves.toEqual(output ?? expect.any(String));
  });
}

test.each(pages)('the links in %s lead to files', (page) => {
  const prose = read(page).replace(/```[\s\S]*?```|`[^`]*`/g, '');
  const targets = [...prose.matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) => target);
  expect(targets.filter((target) => !existsSync(join(root, dirname(page), target)))).toEqual([]);
});
