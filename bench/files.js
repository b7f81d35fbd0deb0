// A CSV file into an empty table, by whole processes: `pgstruct load`, psql's \copy and pgloader.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { copyInto, textChunks } from './copy.js';
import { datasets, generate } from './datasets.js';
import { count } from './jobs.js';
import { median } from './measure.js';
import { table } from './report.js';
import { sqlType } from './statements.js';

const COMMAND = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const METER = fileURLToPath(new URL('peak-memory.cjs', import.meta.url));
const { people } = datasets;
const NAMES = Object.keys(people.columns);
/** The memory run has this many times the rows. */
const SCALE = 10;
/** One round of it takes longer than all of the others'. */
const PGLOADER_ROUNDS = 2;

/** Each gives a program and its arguments. */
const LOADERS = {
  'pgstruct load': ({ url, file }) => {
    return [process.execPath, '-r', METER, COMMAND, 'load', file, '--table=file_target', '--insert', `--url=${url}`];
  },
  "psql's `\\copy`": ({ url, file }) => ['psql', '-X', '-c', `\\copy file_target FROM '${file}' CSV HEADER`, url],
  pgloader: ({ url, file, folder }) => {
    const script = join(folder, 'people.load');
    writeFileSync(
      script,
      `LOAD CSV FROM '${file}' WITH ENCODING utf-8 (${NAMES}) INTO ${url} TARGET TABLE file_target (${NAMES})
       WITH skip header = 1, fields optionally enclosed by '"', fields escaped by double-quote, fields terminated by ',';`,
    );
    return ['pgloader', '--root-dir', join(folder, 'pgloader'), script];
  },
};

/** In seconds, from its start to its end. */
async function timed([program, ...args], env) {
  const start = performance.now();
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'], env: { ...process.env, ...env } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const [code] = await once(child, 'close');
  assert.equal(code, 0, `${program} failed:\n${output}`);
  return (performance.now() - start) / 1000;
}

/** Gives `{ rows, seconds, peaks }`: the times of each loader, and pgstruct's peak memory at two sizes. */
export async function measureFiles(rows, { url, rounds }) {
  for (const program of ['psql', 'pgloader']) {
    assert.ok(
      !spawnSync(program, ['--version']).error,
      `This job needs ${program}: apt-get install postgresql-client pgloader`,
    );
  }
  const loaders = Object.keys(LOADERS);
  const folder = mkdtempSync(join(tmpdir(), 'pgstruct-bench-'));
  const site = { url, folder, file: join(folder, 'people.csv') };
  const client = new pg.Client(url);
  await client.connect();
  const digest = async (from) =>
    (await client.query(`SELECT count(*), sum(hash_record_extended(t, 0)) FROM (${from}) t`)).rows[0];
  const save = async (query) => {
    await pipeline(client.query(copyTo(`COPY (${query}) TO STDOUT CSV HEADER`)), createWriteStream(site.file));
    return digest(query);
  };
  const run = async (loader, expected) => {
    await client.query('TRUNCATE file_target');
    await client.query('CHECKPOINT');
    const seconds = await timed(LOADERS[loader](site), { PEAK_FILE: join(folder, 'peak') });
    assert.deepEqual(await digest('TABLE file_target'), expected, `${loader} stored other rows.`);
    return seconds;
  };
  const peak = (count) => ({ rows: count, peakMiB: Number(readFileSync(join(folder, 'peak'), 'utf8')) / 1024 });
  try {
    const columns = Object.entries(people.columns).map(([name, type]) => `${name} ${sqlType(type)}`);
    await client.query(
      `CREATE TABLE file_source (${columns}); CREATE TABLE file_target (${columns}, PRIMARY KEY (id))`,
    );
    await copyInto(client, 'file_source', 'text', textChunks(people, generate(people, rows)));
    const expected = await save('TABLE file_source');
    const seconds = Object.fromEntries(loaders.map((loader) => [loader, []]));
    for (let round = 0; round < rounds; round++) {
      const takesPart = (loader) => loader !== 'pgloader' || round < PGLOADER_ROUNDS;
      for (const loader of (round % 2 ? loaders.toReversed() : loaders).filter(takesPart))
        seconds[loader].push(await run(loader, expected));
    }
    const small = peak(rows);
    const copies = `SELECT id + n * ${rows} AS id, ${NAMES.slice(1)} FROM generate_series(0, ${SCALE - 1}) n,
      LATERAL (SELECT * FROM file_source WHERE n >= 0 OFFSET 0) s`;
    await run('pgstruct load', await save(copies));
    return { rows, seconds, peaks: [small, peak(rows * SCALE)] };
  } finally {
    await client.query('DROP TABLE IF EXISTS file_source, file_target');
    await client.end();
    rmSync(folder, { recursive: true });
  }
}

export function fileReport({ rows, seconds, peaks }) {
  const [ours, psql, pgloader] = Object.values(seconds).map(median);
  const [small, large] = peaks;
  const times = Object.entries(seconds).map(([loader, all]) => [
    loader,
    median(all).toFixed(2),
    `${Math.min(...all).toFixed(2)} to ${Math.max(...all).toFixed(2)}`,
    `${all.length}`,
  ]);
  const memory = `${count(large.peakMiB)} MiB at ${count(large.rows)} rows ÷ ${count(small.peakMiB)} MiB`;
  const job = `a CSV file of ${count(rows)} rows`;
  return {
    section: `### Insert ${job}, as whole processes\n\n${table(['Program', 'Seconds', 'Range', 'Rounds'], times)}`,
    ratios: [
      { job, measure: "time: pgstruct ÷ psql's `\\copy`", ratio: ours / psql, atMost: 1.1 },
      { job, measure: 'speed: pgstruct ÷ pgloader', ratio: pgloader / ours, atLeast: 3 },
      { job, measure: `peak memory: ${memory}`, ratio: large.peakMiB / small.peakMiB, atMost: 1.3 },
    ],
  };
}
