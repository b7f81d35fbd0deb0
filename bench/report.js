// Results as Markdown, for the terminal and for docs/performance.md.
import { readFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { contenders } from './contenders/index.js';
import { count } from './jobs.js';
import { HEAP_LIMIT } from './measure.js';

const START = '<!-- results: written by npm run bench -->';
const END = '<!-- end of results -->';
const MOST_GROWTH = 1.3;

export function table(head, rows) {
  const widths = head.map((title, column) => Math.max(3, title.length, ...rows.map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** A job's contenders as `[id, { median, min, max }]`, the fastest first. */
export const ranked = (rates) => Object.entries(rates).sort(([, a], [, b]) => b.median - a.median);

export function jobSection({ job, rates }) {
  const rows = ranked(rates).map(([id, { rows, rounds, median, min, max }]) => [
    contenders[id].label,
    count(median),
    `${count(min)} to ${count(max)}`,
    `${rounds} × ${count(rows)}`,
  ]);
  return `### ${job.title}\n\n${table(['Contender', 'Rows a second', 'Range', 'Rounds × rows'], rows)}`;
}

export function memorySection(sizes) {
  const microseconds = (time, rows) => ((time * 1000) / rows).toFixed(2);
  const rows = sizes.map(({ rows, copyUpsert, stream, peakMiB }) => [
    count(rows),
    microseconds(copyUpsert, rows),
    microseconds(stream, rows),
    count(peakMiB),
  ]);
  const head = ['Rows', '`copyUpsert`, µs a row', '`stream`, µs a row', 'Peak resident memory, MiB'];
  return `### With a heap of ${HEAP_LIMIT} MiB\n\n${table(head, rows)}`;
}

/** Every target whose two sides were measured. */
export function targetSection(results, sizes) {
  const row = (job, measure, ratio, { atLeast, atMost }) => [
    job,
    measure,
    `${ratio.toFixed(2)}×`,
    atLeast ? `at least ${atLeast}×` : `at most ${atMost}×`,
    (atLeast ? ratio >= atLeast : ratio <= atMost) ? 'met' : '**missed**',
  ];

  const rows = results.flatMap(({ job, rates }) =>
    job.targets
      .filter(({ ours, peer }) => rates[ours] && rates[peer])
      .map((target) => {
        const speed = rates[target.ours].median / rates[target.peer].median;
        const sides = `${contenders[target.ours].label} ÷ ${contenders[target.peer].label}`;
        return target.atLeast
          ? row(job.title, `speed: ${sides}`, speed, target)
          : row(job.title, `time: ${sides}`, 1 / speed, target);
      }),
  );
  for (const call of sizes ? ['copyUpsert', 'stream'] : []) {
    const [small, large] = sizes;
    const growth = large[call] / large.rows / (small[call] / small.rows);
    const measure = `time a row ÷ that at ${count(small.rows)}`;
    rows.push(row(`${call}, ${count(large.rows)} rows`, measure, growth, { atMost: MOST_GROWTH }));
  }
  return `### Targets\n\n${table(['Job', 'Ratio', 'Measured', 'Target', ''], rows)}`;
}

/** `page` with what stands between its markers replaced by the results of a whole run. */
export function withResults(page, { results, sizes, files, serverVersion }) {
  const versions = Object.keys(readJson('package.json').dependencies).map(
    (name) => `${name} ${readJson(`node_modules/${name}/package.json`).version}`,
  );
  const machine = `${cpus().length} cores of ${cpus()[0].model} with ${count(totalmem() / 2 ** 30)} GiB`;
  const sections = [
    `Measured on ${machine}, under Node ${process.versions.node} and PostgreSQL ${serverVersion}.\nPeers: ${versions.join(', ')}.`,
    '![Rows a second for each contender in the main jobs. The tables below have the same figures.](performance.svg)',
    targetSection(results, sizes),
    ...results.map(jobSection),
    memorySection(sizes),
    files,
  ];
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`The page needs the lines ${START} and ${END}.`);
  return `${page.slice(0, start)}${START}\n\n${sections.join('\n\n')}\n\n${page.slice(end)}`;
}

function readJson(path) {
  return JSON.parse(readFileSync(new URL(path, import.meta.url), 'utf8'));
}
