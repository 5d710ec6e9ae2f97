// npm run bench -- [SUITE…] [--only TEXT]
//
// A suite is a file in suites/ that exports `legend` (text) and `rows`, a list of
// { work, target, measure }. `measure` gives { median, ratio, met }, or { skipped: reason }.
import { readdirSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { table } from './table.js';

function refuse(message) {
  console.error(`${message}\nUsage: npm run bench -- [SUITE…] [--only TEXT]`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({ options: { only: { type: 'string', default: '' } }, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

const { values, positionals } = readArguments();
const folder = new URL('suites/', import.meta.url);
const suites = readdirSync(folder).map((file) => file.replace(/\.js$/, ''));
for (const name of positionals) {
  if (!suites.includes(name)) refuse(`There is no suite "${name}". Suites: ${suites.join(', ')}.`);
}

console.log(`Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0]?.model ?? process.arch}`);
let matched = 0;
for (const name of positionals.length > 0 ? positionals : suites) {
  const { legend, rows } = await import(new URL(`${name}.js`, folder));
  const lines = [];
  for (const { work, target, measure } of rows) {
    if (!work.toLowerCase().includes(values.only.toLowerCase())) continue;
    const { median, ratio = '', met, skipped } = await measure();
    lines.push(
      skipped
        ? [work, '', '', target, `skipped: ${skipped}`]
        : [work, median, ratio, target, met ? 'yes' : 'NO'],
    );
  }
  matched += lines.length;
  if (lines.length === 0) continue;
  console.log(`\n${name}\n\n${table(['Work', 'Median', 'Ratio', 'Target', 'Met'], lines)}\n\n${legend}`);
}
if (matched === 0) refuse(`No row's name contains "${values.only}".`);
