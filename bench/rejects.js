// What onReject costs: with no bad row, with 1%, and with nothing else.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { count } from './jobs.js';
import { HEAP_LIMIT, median } from './measure.js';
import { table } from './report.js';

const WORKER = fileURLToPath(new URL('rejects-worker.js', import.meta.url));
const WARM_UP_ROWS = 10_000;
const TABLES = { lean: 'a primary key', linked: 'also a unique and a foreign key' };
const CASES = {
  plain: { every: 0, rejecting: false },
  clean: { every: 0, rejecting: true },
  dirty: { every: 100, rejecting: true },
};
/** The rows of the two loads that are all bad, as multiples of the others'. */
const SCALES = [0.25, 2.5];
/** Large rows that all fail a CHECK. At the standard size they are three times as large as the heap. */
const LARGE = { scale: 0.04, bytes: 100_000, heap: 128 };

/** Runs the loads one after another in a plain Node process. Gives `{ seconds, peakMiB }` for each. */
async function run(url, loads, flags = []) {
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, WORKER, JSON.stringify({ url, loads })], {
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  return JSON.parse(stdout);
}

async function measureCases(load, { url, rounds }) {
  const names = Object.keys(CASES);
  // Backwards in every other round, so that no case always follows the same neighbour.
  const order = Array.from({ length: rounds }, (_, round) => (round % 2 ? names.toReversed() : names)).flat();
  const warmUps = names.map((name) => ({ ...load, ...CASES[name], rows: Math.min(load.rows, WARM_UP_ROWS) }));
  const results = await run(url, [...warmUps, ...order.map((name) => ({ ...load, ...CASES[name] }))]);
  const times = results.slice(warmUps.length).map(({ seconds }) => seconds);
  return Object.fromEntries(names.map((name) => [name, times.filter((_, at) => order[at] === name)]));
}

/**
 * Gives `{ rows, loads, allBad, largeRows }`. Each load is `{ call, table, seconds }`, with the time of each round under `plain`
 * (no option), `clean` and `dirty`. `allBad` is `{ rows, seconds, peakMiB }` at two sizes, in a small heap.
 * `largeRows` is the same for each call, with rows of 100 KB.
 */
export async function measureRejects(rows, { url, rounds }) {
  const loads = [];
  for (const call of ['copyInsert', 'copyUpsert']) {
    for (const table of Object.keys(TABLES))
      loads.push({ call, table, seconds: await measureCases({ call, table, rows }, { url, rounds }) });
  }
  const sizes = SCALES.map((scale) => scale * rows);
  const load = { call: 'copyUpsert', table: 'linked', every: 1, rejecting: true };
  const [, ...results] = await run(
    url,
    [Math.min(sizes[0], WARM_UP_ROWS), ...sizes].map((rows) => ({ ...load, rows })),
    [`--max-old-space-size=${HEAP_LIMIT}`],
  );
  const largeRows = [];
  for (const call of ['copyInsert', 'copyUpsert']) {
    const large = { ...load, call, table: 'checked', rows: LARGE.scale * rows, bytes: LARGE.bytes };
    const [result] = await run(url, [large], [`--max-old-space-size=${LARGE.heap}`]);
    largeRows.push({ ...large, ...result });
  }
  return { rows, loads, allBad: results.map((result, at) => ({ rows: sizes[at], ...result })), largeRows };
}

export function rejectReport({ rows, loads, allBad, largeRows }) {
  // Within a round the machine is much the same, so each round gives a ratio of its own.
  const ratio = (times, others) => median(times.map((time, round) => time / others[round]));
  const perRow = ({ rows, seconds }) => (seconds * 1e6) / rows;
  const [small, large] = allBad;
  const sizes = `${count(large.rows)} rows ÷ ${count(small.rows)}`;
  const allBadJob = '`onReject`, all rows bad';
  const ratios = [
    ...loads.flatMap(({ call, table, seconds: { plain, clean, dirty } }) => {
      const job = `${call} with \`onReject\`, ${table} table`;
      return [
        { job, measure: 'time: none bad ÷ without the option', ratio: ratio(clean, plain), atMost: 1.15 },
        { job, measure: 'time: 1% bad ÷ without the option', ratio: ratio(dirty, plain), atMost: 2.5 },
      ];
    }),
    { job: allBadJob, measure: `time a row: ${sizes}`, ratio: perRow(large) / perRow(small), atMost: 1.3 },
    { job: allBadJob, measure: `peak memory: ${sizes}`, ratio: large.peakMiB / small.peakMiB, atMost: 1.3 },
  ];
  const section = [
    `### Load a stream of ${count(rows)} rows with \`onReject\``,
    table(
      ['Call', 'Table', 'Seconds without the option', 'None bad', '1% bad'],
      loads.map(({ call, table, seconds }) => [
        `\`${call}\``,
        `${table}: ${TABLES[table]}`,
        ...Object.values(seconds).map((times) => median(times).toFixed(2)),
      ]),
    ),
    table(
      [`Rows, all bad, with a heap of ${HEAP_LIMIT} MiB`, 'µs a row', 'Peak resident memory, MiB'],
      allBad.map((size) => [count(size.rows), perRow(size).toFixed(1), count(size.peakMiB)]),
    ),
    table(
      [`Rows of 100 KB, all bad, with a heap of ${LARGE.heap} MiB`, 'Seconds', 'Peak resident memory, MiB'],
      largeRows.map((load) => [
        `${count(load.rows)} by \`${load.call}\``,
        load.seconds.toFixed(1),
        count(load.peakMiB),
      ]),
    ),
  ].join('\n\n');
  return { section, ratios };
}
