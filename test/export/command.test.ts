import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { loadFile } from 'pgstruct/load';
import { beforeAll, expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.js';
import { run } from '../../src/cli/run.js';
import { pgstruct, pgstructHere, startPgstruct } from '../cli/run.js';
import { useDatabase } from '../support/database.js';
import { eventually } from '../support/harness.js';
import { busySessions, ENDLESS, newFolder } from './setup.js';

const { pool, url } = useDatabase();
const env = { DATABASE_URL: url };

beforeAll(async () => {
  await pool.query(`CREATE TABLE "Notes" (id int, body text, twice int GENERATED ALWAYS AS (id * 2) STORED);
    INSERT INTO "Notes" VALUES (-1, '=1+1'), (2, 'plain')`);
});

async function exportHere(...args: string[]) {
  const cwd = newFolder();
  const outcome = await pgstructHere(['export', 'out.csv', ...args], { cwd, env });
  return { ...outcome, file: readdirSync(cwd).map((name) => readFileSync(join(cwd, name), 'utf8'))[0] };
}

test('a table is written without its generated columns, with a warning about formulas', async () => {
  expect(await exportHere('--table', 'public.Notes')).toEqual({
    code: 0,
    stdout: '2 rows written to out.csv.\n',
    stderr: expect.stringMatching(/^Warning: .*column "body" as a formula.*--spreadsheet\.\n$/),
    file: 'id,body\n-1,=1+1\n2,plain\n',
  });
  expect(await exportHere('--table', 'Notes', '--spreadsheet')).toMatchObject({
    stderr: '',
    file: "\ufeffid,body\n-1,'=1+1\n2,plain\n",
  });
});

test("each --param is the server's text for its type", async () => {
  const query = `SELECT $1::date + 1 AS a, $2::jsonb -> 'k' AS b, ($3::int[])[2] AS c, $4::bool AS d, $5::bytea AS e, $6::int AS f`;
  const params = ['2026-01-01', '{"k": 1}', '{1,2}', 'yes', '\\xff', '-5'].flatMap((value) => ['--param', value]);
  expect(await exportHere('--query', query, ...params)).toMatchObject({
    stderr: '',
    file: 'a,b,c,d,e,f\n2026-01-02,1,2,t,\\xff,-5\n',
  });
});

test('--json gives the rows and the warnings, or the error', async () => {
  const done = await exportHere('--query', 'SELECT NULL AS a', '--json');
  expect(JSON.parse(done.stdout)).toEqual({ rows: 1, warnings: [expect.stringContaining('--format jsonl')] });
  const failed = await exportHere('--table', 'nosuch', '--json');
  expect([failed.code, JSON.parse(failed.stdout).error.code, failed.file]).toEqual([1, '42P01', undefined]);
});

test.for([
  [[], 'either --table'],
  [['--table', 'a', '--query', 'b'], 'either --table'],
  [['--table', 'a', '--param', '1'], 'no use with --table'],
  [['--table', 'a', '--format', 'xml'], '--format must be'],
  [['--query', 'SELECT $1::int'], 'one --param for each'],
  [['more.csv', '--table', 'a'], 'takes one file'],
] as const)('%j is a wrong use', async ([args, message]) => {
  expect(await exportHere(...args)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
    file: undefined,
  });
});

test('a terminal shows the rows so far, and the line is cleared', async () => {
  let stderr = '';
  const controller = new AbortController();
  const terminal = { signal: controller.signal, stdout() {}, stderr: (text) => (stderr += text), columns: () => 80 };
  const running = run(COMMANDS, ['export', '/dev/null', '--query', ENDLESS, '--url', url], terminal);
  await eventually(() => expect(stderr).toMatch(/\r[1-9][\d,]* rows {2}[\d,]+ rows\/s/)).finally(() =>
    controller.abort(),
  );
  expect(await running).toBe(130);
  expect(stderr).toContain('\r\x1b[Kpgstruct: Interrupted.');
});

test('standard output holds the rows alone', async () => {
  const args = ['export', '-', '--query', 'SELECT 1 AS a', '--format', 'jsonl', '--json'];
  const { code, stdout, stderr } = await pgstruct(args, { env });
  expect([code, stdout, JSON.parse(stderr)]).toEqual([0, '{"a":1}\n', { rows: 1, warnings: [] }]);
  const failed = await pgstruct(['export', '-', '--query', 'SELECT 1 / 0', '--json'], { env });
  expect(failed).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('"code": "22012"') });
});

test.for(['csv', 'jsonl'] as const)('%s that failed half-way on standard output cannot be loaded', async (format) => {
  const query = `SELECT repeat('x', 100 + 0 / (20000 - n)) AS body FROM generate_series(1, 20000) n`;
  const { code, stdout } = await pgstruct(['export', '-', '--query', query, '--format', format], { env });
  expect([code, stdout.length > 1_000_000]).toEqual([1, true]);
  await expect(loadFile('Notes', pool, Readable.from([Buffer.from(stdout)]))).rejects.toMatchObject({
    code: format === 'csv' ? 'INVALID_FILE' : 'INVALID_ROW',
  });
});

test('a closed pipe ends it quietly', async () => {
  const { child, ended } = startPgstruct(['export', '-', '--query', ENDLESS], { env });
  await once(child.stdout as NodeJS.ReadableStream, 'data');
  child.stdout?.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
  expect(await busySessions(pool)).toBe(0);
});

test.for(['SIGINT', 'SIGHUP'] as const)('%s cancels the statement and keeps the earlier file', async (signal) => {
  const cwd = newFolder();
  writeFileSync(join(cwd, 'out.csv'), 'earlier');
  const { child, ended } = startPgstruct(['export', 'out.csv', '--query', 'SELECT pg_sleep(300)'], { cwd, env });
  await eventually(async () => expect(await busySessions(pool)).toBe(1));
  child.kill(signal);
  expect(await ended).toMatchObject({ code: 130, stderr: 'pgstruct: Interrupted. No file was written.\n' });
  expect([readdirSync(cwd), readFileSync(join(cwd, 'out.csv'), 'utf8')]).toEqual([['out.csv'], 'earlier']);
  expect(await busySessions(pool)).toBe(0);
});

test('Ctrl-C ends it while nobody reads its output', async () => {
  const { child } = startPgstruct(['export', '-', '--query', ENDLESS], { env });
  child.stdout?.pause();
  const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'ClientWrite'`;
  await eventually(async () => expect((await pool.query(waiting)).rowCount).toBe(1));
  child.kill('SIGINT');
  await eventually(async () => expect(await busySessions(pool)).toBe(0));
  child.stdout?.resume();
  expect(await once(child, 'close')).toEqual([130, null]);
});
