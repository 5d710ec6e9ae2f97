// node bench/chart.js > docs/performance.svg
import { callRates, importRates } from './peers/measures.js';
import { figure } from './table.js';

const NAMES = {
  limit: 'Bare exchange (the limit)',
  actor: 'wasm-actors',
  piscina: 'piscina.run',
  comlink: 'comlink',
  extism: 'Extism in a worker',
};
const [WIDTH, LEFT, BARS, ROW] = [720, 190, 440, 26];

const groups = [
  ['Calls a second, one at a time', await callRates()],
  ['Import round trips a second', await importRates()],
];
const most = Math.max(...groups.flatMap(([, rates]) => Object.values(rates)));
const parts = [];
let y = 6;
for (const [title, rates] of groups) {
  y += ROW;
  parts.push(`<text x="16" y="${y}" font-weight="600">${title}</text>`);
  for (const [key, rate] of Object.entries(rates).sort(([, a], [, b]) => b - a)) {
    const [length, own] = [Math.max(Math.round((rate / most) * BARS), 1), key === 'actor'];
    y += ROW;
    parts.push(
      `<text x="${LEFT - 10}" y="${y}" text-anchor="end">${NAMES[key]}</text>`,
      `<rect x="${LEFT}" y="${y - 14}" width="${length}" height="18" fill="${own ? '#644ff0' : '#b4b4c0'}"/>`,
      `<text x="${LEFT + length + 8}" y="${y}">${figure(rate)}</text>`,
    );
  }
  y += ROW / 2;
}
console.log(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#202030">
<title>Calls and import round trips a second, against the peers</title>
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>`);
