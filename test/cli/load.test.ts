import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.js';
import { progressLine } from '../../src/cli/load/progress.js';
import { run } from '../../src/cli/run.js';
import { fileOf, scratchFolder, useTables } from '../load/setup.js';
import { eventually } from '../support/harness.js';
import { pgstructHere, startPgstruct } from './run.js';

const { pool, url, table, stored } = useTables();

const env = { DATABASE_URL: url };
const load = (name: string, file: string, ...args: string[]) =>
  pgstructHere(['load', file, '--table', name, ...args], { env });

const COLUMNS = 'id int PRIMARY KEY, name text, price numeric(5, 2) CHECK (price > 0)';
const MIXED = 'id,name,price\n1,a,1\n2,b,1.005\n3,c,-1\n4,d\n5,e,2.005\n6,f,6\n';

test('prints the counts, and nothing else in a pipe', async () => {
  const name = await table(COLUMNS, '(1)');
  expect(await load(name, fileOf('id,name\n1,a\n2,b\n2,c\n'))).toEqual({
    code: 0,
    stdout:
      '1 inserted, 1 updated, 1 skipped.\n1 of the skipped is a duplicate: another record in the file has the same key.\n',
    stderr: '',
  });
});

test('a dry run names the line that a deferred constraint refuses', async () => {
  const parent = await table('id int PRIMARY KEY', '(1)');
  const name = await table(`id int PRIMARY KEY, parent int REFERENCES ${parent} DEFERRABLE INITIALLY DEFERRED`);
  const { code, stdout } = await load(name, fileOf('id,parent\n1,1\n2,9\n'), '--dry-run', '--json');
  expect([code, JSON.parse(stdout).error, await stored(name)]).toMatchObject([1, { code: '23503', line: 3 }, []]);
});

test('a load with rejects groups them, and has an exit code of its own; a dry run only says so', async () => {
  const name = await table(COLUMNS, '(2), (9)');
  const file = fileOf(MIXED);
  const rejects = join(dirname(file), 'refused.csv');
  const report = `2 inserted, 0 updated, 0 skipped, 1 deleted, 4 rejected.
Rejected:
  2 × price: the number would be rounded to the column's scale of 2.
      Round it in the file, or widen the column. If its point sets off thousands: Set --decimal to '.' or ','.
      lines 3, 6
  1 × price: new row for relation "${name}" violates check constraint "${name}_price_check"
      line 4
  1 × the record has too few cells: 2, and the header 3.
      line 5
The rejected records are in ${rejects}.
`;
  const args = ['--rejects', rejects, '--delete-missing'];
  const dry = await load(name, file, ...args, '--dry-run');
  expect(dry).toEqual({ code: 6, stdout: `${report}This was a dry run: nothing was stored.\n`, stderr: '' });
  expect((await stored(name)).map(([id]) => id)).toEqual(['2', '9']);
  expect(await load(name, file, ...args)).toEqual({ code: 6, stdout: report, stderr: '' });
  expect((await stored(name)).map(([id]) => id)).toEqual(['1', '2', '6']);
  expect(readFileSync(rejects, 'utf8')).toBe('id,name,price\n2,b,1.005\n3,c,-1\n4,d\n5,e,2.005\n');
});

test('points to --key when rows are already stored, unless the user has chosen', async () => {
  const name = await table('id serial PRIMARY KEY, name text UNIQUE');
  const file = fileOf('name\na\n');
  await load(name, file);
  const remedy = expect.stringContaining('name the columns that identify a row: --key');
  expect(await load(name, file)).toMatchObject({ code: 1, stderr: remedy });
  expect(await load(name, file, '--max-rejected', '1')).toMatchObject({ code: 6, stderr: remedy });
  expect((await load(name, file, '--insert')).stderr).not.toContain('--key');
  expect(await load(name, file, '--key', 'name')).toMatchObject({ code: 0, stderr: '' });
});

test('says that .env is not read, where there is one and no database is named', async () => {
  const file = fileOf('id\n1\n');
  const attempt = () => pgstructHere(['load', file, '--table', 't'], { cwd: dirname(file) });
  expect((await attempt()).stderr).not.toContain('.env');
  writeFileSync(join(dirname(file), '.env'), '');
  expect(await attempt()).toMatchObject({ code: 2, stderr: expect.stringContaining('node --env-file=.env') });
});

test('a dry run sees deferred constraints, and moves no sequence', async () => {
  const parent = await table('id int PRIMARY KEY', '(1)');
  const name = await table(`id serial PRIMARY KEY, parent int REFERENCES ${parent} DEFERRABLE INITIALLY DEFERRED`);
  const file = fileOf('id,parent\n70,1\n80,2\n');
  expect(await load(name, file, '--dry-run')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/foreign key/),
  });
  const { stdout } = await load(name, file, '--dry-run', '--max-rejected=1', '--advance-sequences');
  expect(stdout).toMatch(/^1 inserted.* 1 rejected/);
  expect((await pool.query(`SELECT nextval('${name}_id_seq')`)).rows).toEqual([{ nextval: '1' }]);
});

test('--json gives the report, or the error with its line', async () => {
  const name = await table(COLUMNS);
  const failed = await load(name, fileOf(MIXED), '--json');
  expect([failed.code, JSON.parse(failed.stdout).error]).toMatchObject([1, { code: 'PRECISION_LOSS', line: 3 }]);
  const report = JSON.parse((await load(name, fileOf(MIXED), '--json', '--max-rejected=4')).stdout);
  expect(report).toMatchObject({ inserted: 2, updated: 0, skipped: 0, deleted: 0, rejected: 4, dryRun: false });
  expect(report.reasons[0]).toMatchObject({ code: 'PRECISION_LOSS', field: 'price', count: 2, lines: [3, 6] });
});

test('too many rejects store nothing, and the message names the flag', async () => {
  const name = await table(COLUMNS);
  const { code, stderr } = await load(name, fileOf(MIXED), '--max-rejected=1');
  expect([code, await stored(name)]).toEqual([1, []]);
  expect(stderr).toMatch(/--max-rejected/);
});

test('the flags that settle a file', async () => {
  const name = await table('id int, n numeric, at timestamptz, note text');
  const file = fileOf(
    Buffer.from('Nr=1\tn\tat\tnote\tjunk\n1\t1,234\t01/02/2024 10:00\t\xe9\t\n2\t-\t?\t-\t\n', 'latin1'),
  );
  const args = ['--nulls=-', '--nulls', '?', '--delimiter=tab', '--format=csv', '--columns=junk='];
  const settling = ['--columns=Nr=1=id', '--decimal=,', '--date-order=dmy', '--time-zone=+02:00', '--encoding=latin1'];
  for (const flag of settling) {
    const { code, stderr } = await load(name, file, ...args, ...settling.filter((each) => each !== flag));
    expect([code, stderr]).toEqual([1, expect.stringContaining(flag.split('=')[0])]);
  }
  expect(await load(name, file, ...args, ...settling)).toMatchObject({ code: 0 });
  expect(await stored(name)).toEqual([
    ['1', '1.234', '2024-02-01 08:00:00+00', 'é'],
    ['2', null, null, null],
  ]);
});

test.for<[string[], string]>([
  [['--key=a,b'], '1 inserted, 2 updated, 0 skipped.'],
  [['--key=a', '--key=b', '--update=n', '--skip-unchanged'], '1 inserted, 1 updated, 1 skipped.'],
  [['--key=a,b', '--set=n=stored.n + 1', '--update-where=excluded.n = 2'], '1 inserted, 1 updated, 1 skipped.'],
  [['--on-conflict=ignore'], '1 inserted, 0 updated, 2 skipped.'],
  [['--insert', '--max-rejected=2'], '1 inserted, 0 updated, 0 skipped, 2 rejected.'],
  [
    ['--key=a,b', '--delete-missing', '--delete-where=a = 8', '--max-deleted=1'],
    '1 inserted, 2 updated, 0 skipped, 1 deleted.',
  ],
])('%j', async ([args, counts]) => {
  const name = await table('a int, b int, n int, UNIQUE (a, b)', '(1, 1, 1), (1, 2, 1), (8, 8, 8), (9, 9, 9)');
  expect((await load(name, fileOf('a,b,n\n1,1,1\n1,2,2\n3,3,3\n'), ...args)).stdout.split('\n')[0]).toBe(counts);
});

test.for<[string[], RegExp]>([
  [['--max-rejected=some'], /--max-rejected takes a whole number/],
  [['--max-deleted=1'], /needs --delete-missing/],
  [['--insert', '--delete-missing'], /no use for --delete-missing/],
  [['--date-order=ymd'], /--date-order must be/],
  [['--duplicates=all'], /--duplicates must be/],
  [['--set=n'], /--set takes column=sql/],
  [['other.csv'], /one file/],
])('%j is a usage error', async ([args, message]) => {
  const outcome = await load(await table(COLUMNS), fileOf(MIXED), ...args);
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test("a file's text cannot drive the terminal, or forge a line", async () => {
  const name = await table('id int, m macaddr, t text CHECK (t IS NULL)');
  const nasty = '"\x1b[2J\x9b\u202e\x07\r\nforged"';
  for (const text of [`id,${nasty}\n1,1`, `id,m\n1,${nasty}`, `id,t\n1,${nasty}`]) {
    for (const args of [[], ['--max-rejected=1'], ['--max-rejected=0'], ['--max-rejected=1', '--json']]) {
      const { code, stdout, stderr } = await load(name, fileOf(text), ...args);
      expect(code).not.toBe(0);
      expect((stdout + stderr).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
      expect(stdout + stderr).not.toMatch(/^\s*forged/m);
    }
  }
});

test('on a terminal the progress is drawn, and wiped at the end', async () => {
  const name = await table('n int');
  const holder = await pool.connect();
  await holder.query(`BEGIN; LOCK ${name}`);
  const written = [];
  const write = (text: string) => void written.push(text);
  const terminal = { signal: new AbortController().signal, stdout: write, stderr: write, columns: () => 80 };
  const running = run(COMMANDS, ['load', fileOf('n\n1\n'), `--table=${name}`, `--url=${url}`], terminal);
  await eventually(() => expect(written.join('')).toContain('#] 100%'));
  await holder.query('COMMIT').finally(() => holder.release());
  expect(await running).toBe(0);
  expect(written.slice(-2)).toEqual(['\r\x1b[K', '1 inserted, 0 updated, 0 skipped.\n']);
});

test('the progress line has the rate and the time left, and fits', () => {
  const standing = { rows: 1_250_000, phase: 'sending', share: 0.25, seconds: 25 } as const;
  expect(progressLine(standing, 68)).toBe('[###---------]  25%  1,250,000 rows  50,000 rows/s  1:15 left');
  expect(progressLine({ ...standing, share: undefined }, 68)).toBe('1,250,000 rows  50,000 rows/s  0:25');
  expect(progressLine(standing, 20)).toBe(' 25%  1,250,000 rows');
});

test('- is standard input', async () => {
  const name = await table(COLUMNS);
  const { child, ended } = startPgstruct(['load', '-', '--table', name], { env });
  child.stdin.end(gzipSync('{"id": 1}\n'));
  expect(await ended).toEqual({ code: 0, stdout: '1 inserted, 0 updated, 0 skipped.\n', stderr: '' });
});

test('Ctrl-C rolls back, and leaves no rejects file', async () => {
  const name = await table('n int');
  const cwd = scratchFolder();
  const { child, ended } = startPgstruct(['load', '-', '--table', name, '--rejects=refused.csv'], { env, cwd });
  await new Promise((written) => child.stdin.write(`n\nx\n${'1\n'.repeat(200_000)}`, written));
  const copying = 'SELECT FROM pg_stat_progress_copy WHERE datname = current_database() AND tuples_processed > 0';
  await eventually(async () => expect((await pool.query(copying)).rowCount).toBe(1));
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ code: 130, stdout: '' });
  expect([await stored(name), readdirSync(cwd)]).toEqual([[], []]);
});
