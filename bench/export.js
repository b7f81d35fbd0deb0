// A table into a CSV file, by whole processes: `pgstruct export` and psql's \copy.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createReadStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { copyInto, textChunks } from './copy.js';
import { datasets, generate } from './datasets.js';
import { count } from './jobs.js';
import { median } from './measure.js';
import { table } from './report.js';
import { sqlType } from './statements.js';

const COMMAND = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const METER = fileURLToPath(new URL('peak-memory.cjs', import.meta.url));
const { people } = datasets;
/** The table holds this many copies of the generated rows. Memory is also measured on one copy. */
const SCALE = 10;

/** Each gives a program and its arguments. */
const EXPORTERS = {
  'pgstruct export': (url, from, file) => [
    process.execPath,
    '-r',
    METER,
    COMMAND,
    'export',
    file,
    `--table=${from}`,
    `--url=${url}`,
  ],
  "psql's `\\copy`": (url, from, file) => ['psql', '-X', '-c', `\\copy ${from} TO '${file}' CSV HEADER`, url],
};

async function fillTables(client, rows) {
  const columns = Object.entries(people.columns).map(([name, type]) => `${name} ${sqlType(type)}`);
  for (const name of ['export_small', 'export_large', 'export_check']) {
    await client.query(`CREATE UNLOGGED TABLE ${name} (${columns})`);
  }
  await copyInto(client, 'export_small', 'text', textChunks(people, generate(people, rows / SCALE)));
  for (let copy = 0; copy < SCALE; copy++) await client.query('INSERT INTO export_large TABLE export_small');
  // Or else the first export would pay for setting the rows' hint bits.
  await client.query('VACUUM (FREEZE, ANALYZE) export_small, export_large');
  await client.query('CHECKPOINT');
}

function report(rows, seconds, [smallMiB, largeMiB]) {
  const [ours, psql] = Object.values(seconds).map(median);
  const times = Object.entries(seconds).map(([exporter, all]) => [
    exporter,
    median(all).toFixed(2),
    `${Math.min(...all).toFixed(2)} to ${Math.max(...all).toFixed(2)}`,
    `${all.length}`,
  ]);
  const memory = `${count(largeMiB)} MiB at ${count(rows)} rows ÷ ${count(smallMiB)} MiB`;
  const job = `an export of ${count(rows)} rows`;
  return {
    section: `### Export ${count(rows)} rows to CSV, as whole processes\n\n${table(['Program', 'Seconds', 'Range', 'Rounds'], times)}`,
    ratios: [
      { job, measure: "time: pgstruct ÷ psql's `\\copy`", ratio: ours / psql, atMost: 1.1 },
      { job, measure: `peak memory: ${memory}`, ratio: largeMiB / smallMiB, atMost: 1.3 },
    ],
  };
}

/** Exports a table of `rows` rows, a multiple of 10, and gives `{ section, ratios }` for the report. It needs psql. */
export async function measureExport(rows, { url, rounds }) {
  const folder = mkdtempSync(join(tmpdir(), 'pgstruct-bench-'));
  const [file, peakFile] = [join(folder, 'people.csv'), join(folder, 'peak')];
  const client = new pg.Client(url);
  await client.connect();
  const timed = async (exporter, from) => {
    rmSync(file, { force: true });
    const [program, ...args] = EXPORTERS[exporter](url, from, file);
    const start = performance.now();
    await promisify(execFile)(program, args, { env: { ...process.env, PEAK_FILE: peakFile } });
    return (performance.now() - start) / 1000;
  };
  const digest = async (from) =>
    (await client.query(`SELECT count(*), sum(hash_record_extended(t, 0)) FROM ${from} t`)).rows;
  const peakOf = async (from) => {
    await timed('pgstruct export', from);
    return Number(readFileSync(peakFile, 'utf8')) / 1024;
  };
  try {
    await fillTables(client, rows);
    const exporters = Object.keys(EXPORTERS);
    const seconds = Object.fromEntries(exporters.map((exporter) => [exporter, []]));
    for (let round = 0; round < rounds; round++) {
      for (const exporter of round % 2 ? exporters.toReversed() : exporters) {
        seconds[exporter].push(await timed(exporter, 'export_large'));
      }
    }
    const peaks = [await peakOf('export_small'), await peakOf('export_large')];
    await pipeline(createReadStream(file), client.query(copyFrom('COPY export_check FROM STDIN CSV HEADER')));
    assert.deepEqual(await digest('export_check'), await digest('export_large'), 'The file holds other rows.');
    return report(rows, seconds, peaks);
  } finally {
    await client.query('DROP TABLE IF EXISTS export_small, export_large, export_check');
    await client.end();
    rmSync(folder, { recursive: true });
  }
}
