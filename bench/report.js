// Results as Markdown, for the terminal and for docs/performance.md. Each part of the benchmark gives a `section`, and
// `ratios` of the form `{ job, measure, ratio }`, with `atLeast` or `atMost` where there is a target.
import { readFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { contenders } from './contenders/index.js';
import { count } from './jobs.js';
import { HEAP_LIMIT, median } from './measure.js';

const START = '<!-- results: written by npm run bench -->';
const END = '<!-- end of results -->';
const MOST_GROWTH = 1.3;

export function table(head, rows) {
  const widths = head.map((title, column) => Math.max(3, title.length, ...rows.map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** A job's contenders as `[id, { median, rounds }]`, the fastest first. */
export const ranked = (rates) => Object.entries(rates).sort(([, a], [, b]) => b.median - a.median);

/** A target's ratio, if both its sides were measured: the median over the rounds, in each of which they ran side by side. */
export function ratioOf(job, { ours, peer, ...target }, rates, labels) {
  if (!rates[ours] || !rates[peer]) return [];
  const speed = median(rates[ours].rounds.map((rate, round) => rate / rates[peer].rounds[round]));
  const sides = `${labels[ours].label} ÷ ${labels[peer].label}`;
  const isTime = 'atMost' in target;
  return [{ job, measure: `${isTime ? 'time' : 'speed'}: ${sides}`, ratio: isTime ? 1 / speed : speed, ...target }];
}

export function jobReport({ job, rates }) {
  const rows = ranked(rates).map(([id, { rows, rounds, median }]) => [
    contenders[id].label,
    count(median),
    `${count(Math.min(...rounds))} to ${count(Math.max(...rounds))}`,
    `${rounds.length} × ${count(rows)}`,
  ]);
  return {
    section: `### ${job.title}\n\n${table(['Contender', 'Rows a second', 'Range', 'Rounds × rows'], rows)}`,
    ratios: job.targets.flatMap((target) => ratioOf(job.title, target, rates, contenders)),
  };
}

export function memoryReport(sizes) {
  const microseconds = (time, rows) => ((time * 1000) / rows).toFixed(2);
  const rows = sizes.map(({ rows, copyUpsert, stream, peakMiB }) => [
    count(rows),
    microseconds(copyUpsert, rows),
    microseconds(stream, rows),
    count(peakMiB),
  ]);
  const head = ['Rows', '`copyUpsert`, µs a row', '`stream`, µs a row', 'Peak resident memory, MiB'];
  const [small, large] = sizes;
  return {
    section: `### With a heap of ${HEAP_LIMIT} MiB\n\n${table(head, rows)}`,
    ratios: ['copyUpsert', 'stream'].map((call) => ({
      job: `${call}, ${count(large.rows)} rows`,
      measure: `time a row ÷ that at ${count(small.rows)}`,
      ratio: large[call] / large.rows / (small[call] / small.rows),
      atMost: MOST_GROWTH,
    })),
  };
}

const ratioCells = ({ job, measure, ratio }) => [job, measure, `${ratio.toFixed(2)}×`];

/** The ratios with their targets, for the terminal. */
export function targetSection(parts) {
  const verdict = ({ ratio, atLeast, atMost }) => {
    if (!atLeast && !atMost) return ['', ''];
    const isMet = atLeast ? ratio >= atLeast : ratio <= atMost;
    return [atLeast ? `at least ${atLeast}×` : `at most ${atMost}×`, isMet ? 'met' : '**missed**'];
  };
  const rows = parts.flatMap(({ ratios }) => ratios).map((each) => [...ratioCells(each), ...verdict(each)]);
  return `### Targets\n\n${table(['Job', 'Ratio', 'Measured', 'Target', ''], rows)}`;
}

/** `page` with what stands between its markers replaced by the results of a whole run. */
export function withResults(page, parts, serverVersion) {
  const versions = Object.keys(readJson('package.json').dependencies).map(
    (name) => `${name} ${readJson(`node_modules/${name}/package.json`).version}`,
  );
  const machine = `${cpus().length} cores of ${cpus()[0].model} with ${count(totalmem() / 2 ** 30)} GiB`;
  const sections = [
    `Measured on ${machine}, under Node ${process.versions.node} and PostgreSQL ${serverVersion}.\nPeers: ${versions.join(', ')}.`,
    '![Rows a second for each contender in the main jobs. The tables below have the same figures.](performance.svg)',
    '### Ratios',
    'A speed above 1× and a time below 1× are in favour of pgstruct.',
    table(
      ['Job', 'Ratio', 'Measured'],
      parts.flatMap(({ ratios }) => ratios.map(ratioCells)),
    ),
    ...parts.flatMap(({ section }) => section ?? []),
  ];
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`The page needs the lines ${START} and ${END}.`);
  return `${page.slice(0, start)}${START}\n\n${sections.join('\n\n')}\n\n${page.slice(end)}`;
}

function readJson(path) {
  return JSON.parse(readFileSync(new URL(path, import.meta.url), 'utf8'));
}
