import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { migrate } from 'pgstruct/migrate';
import { describe, expect, test } from 'vitest';
import { actions, type Files, folder, table, useEmptyDatabase, WAIT_AT_GATE, writeFiles } from '../migrate/setup.js';
import { pgstructHere } from './run.js';

const { pool, url, column, tables, history, shutGate } = useEmptyDatabase();
const THREE = { 'migrations/1_a.sql': table('a'), 'migrations/2_b.sql': table('b'), 'migrations/3_c.sql': table('c') };

function project(files: Files = THREE) {
  const cwd = folder(files);
  const cli = (line: string) => pgstructHere(['migrate', ...line.split(' ')], { cwd, env: { DATABASE_URL: url } });
  return { cwd, cli, steps: async (line: string) => actions(JSON.parse((await cli(`${line} --json`)).stdout)) };
}

test('up reports each file as it runs', async () => {
  const { cli } = project();
  const { code, stdout, stderr } = await cli('up --to 1');
  expect([code, stdout]).toEqual([0, 'Done: 1 step.\n']);
  expect(stderr).toMatch(/^Applying 1 \(a\) from migrations.1_a\.sql\nApplied 1 \(a\) in \d+ ms\n$/);
  expect(await cli('up --to 1')).toEqual({ code: 0, stdout: 'Nothing to do.\n', stderr: '' });
});

test('up and down go by --steps and --to, and each only its own way', async () => {
  const { cli, steps } = project();
  expect(await steps('up --steps 2')).toEqual(['up 1', 'up 2']);
  expect(await steps('down --to 3')).toEqual([]);
  expect(await cli('up --to 1')).toMatchObject({ code: 4, stderr: expect.stringContaining('down --to 1') });
  expect(await steps('up')).toEqual(['up 3']);
  expect(await steps('down')).toEqual(['down 3']);
  expect(await steps('down --to 0')).toEqual(['down 2', 'down 1']);
});

test('--dry-run changes nothing', async () => {
  const { cli } = project();
  await cli('up --to 1');
  expect((await cli('down --dry-run')).stdout).toMatch(/^Would undo 1 \(a\) from/);
  for (const line of ['up', 'redo', 'resolve 1 --pending'])
    expect((await cli(`${line} --dry-run`)).stdout).toMatch(/^Would/);
  expect([await tables(), await history()]).toEqual([['a'], ['1']]);
});

test('redo undoes what ran, and applies the edited file', async () => {
  const { cwd, cli, steps } = project();
  await cli('up');
  writeFiles(cwd, { 'migrations/3_c.sql': table('d') });
  expect(await steps('redo')).toEqual(['down 3', 'up 3']);
  expect([await tables(), (await cli('status')).code]).toEqual([['a', 'b', 'd'], 0]);
});

test('down needs no files, but up, status and a named folder do', async () => {
  const { cwd, cli, steps } = project();
  await cli('up');
  rmSync(join(cwd, 'migrations'), { recursive: true });
  expect((await cli('down --dir typo')).code).toBe(1);
  expect(await steps('down --steps 3')).toEqual(['down 3', 'down 2', 'down 1']);
  expect([(await cli('up')).code, (await cli('status')).code]).toEqual([1, 1]);
});

test('status tells pending from conflict by its exit code', async () => {
  const { cwd, cli, steps } = project();
  expect(await steps('baseline --to 2')).toEqual(['mark 1', 'mark 2']);
  const behind = await cli('status --json');
  expect([behind.code, JSON.parse(behind.stdout)]).toMatchObject([
    3,
    [{ state: 'behind', pending: [{ version: '3' }] }],
  ]);
  writeFiles(cwd, { 'migrations/2_b.sql': 'SELECT 1' });
  expect(await cli('status')).toMatchObject({ code: 4, stdout: expect.stringMatching(/2 +b +changed/) });
});

test('a failure shows the place and what the server said, and resolve clears a dirty one', async () => {
  const sql = "-- pgstruct: no-transaction\nDO $$ BEGIN RAISE 'no' USING HINT = 'Say yes.'; END $$";
  const { cli } = project({ 'migrations/1.sql': sql });
  const { code, stdout, stderr } = await cli('up --json');
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { error: { code: 'MIGRATION_FAILED', location: { line: 2 } } }]);
  expect(stderr).toMatch(/1\.sql:2:1: no\n.*\nHINT: Say yes\./);
  expect((await cli('up')).code).toBe(4);
  expect((await cli('resolve 1 --applied')).stderr).toBe('Recorded 1\n');
  expect((await cli('status')).code).toBe(0);
});

test('up waits for a background migration, and reports its failure', async () => {
  const { cli } = project({
    'migrations/1.sql': '-- pgstruct: background\nSELECT 1/0',
    'migrations/2.sql': table('b'),
  });
  expect(await cli('up')).toMatchObject({ code: 1, stderr: expect.stringContaining('division by zero') });
});

test('a lock that is not had in time exits with 5', async () => {
  const { cwd, cli } = project({ 'migrations/1.sql': WAIT_AT_GATE });
  const gate = await shutGate();
  const holder = migrate(pool, { dir: join(cwd, 'migrations') });
  await gate.reached();
  expect(await cli('up --lock-timeout 1')).toMatchObject({ code: 5, stderr: expect.stringMatching(/^Waiting/) });
  await gate.open();
  await holder;
});

describe('the config file', () => {
  const config = (migrate: object) => JSON.stringify({ format: 1, migrate });

  test('init writes one that the other commands follow, and never overwrites it', async () => {
    const { cwd, cli, steps } = project({});
    expect((await cli('init --dir db/steps --table journal --config conf/pg.json')).code).toBe(0);
    expect((await cli('init --config conf/pg.json')).code).toBe(2);
    writeFiles(cwd, { 'db/steps/1.sql': table('a') });
    expect(await steps('up --config conf/pg.json')).toEqual(['up 1']);
    expect(await column('SELECT version FROM journal')).toEqual(['1']);
  });

  test('namespaces run in its order, and a rollback must name one', async () => {
    const namespaces = [
      { namespace: 'z', dir: 'z' },
      { namespace: 'a', dir: 'a' },
    ];
    const saved = Buffer.from(`\ufeff${config({ namespaces })}\r\n`, 'utf16le');
    const { cli, steps } = project({ 'pgstruct.json': saved, 'z/2.sql': table('z'), 'a/1.sql': table('a') });
    expect(await steps('up')).toEqual(['up 2', 'up 1']);
    expect(await cli('down')).toMatchObject({ code: 2, stderr: expect.stringContaining('one of: z, a') });
    expect((await cli('up --namespace typo')).code).toBe(2);
    expect(await steps('down --namespace z')).toEqual(['down 2']);
  });

  test.each([
    ['{ "format": 2, "new": true }', /has format 2.*Upgrade pgstruct/],
    ['{}', /must have "format": 1/],
    ['[]', /Expected an object/],
    ['{\n"format": 1,\n}', /not valid JSON at line 3/],
    ['{ "url": postgres://u:s3cret@h/d }', /not valid JSON/],
    [config({ dirs: 'x' }), /Did you mean "dir"/],
    [config({ table: 'history.' }), /pgstruct.json: "table" must be/],
    [config({ dir: 5 }), /must be a string/],
    [config({ namespaces: [{ dir: 'x' }] }), /needs a "namespace"/],
  ])('%s is refused', async (content, message) => {
    const { code, stderr } = await project({ ...THREE, 'pgstruct.json': content }).cli('up');
    expect([code, await tables()]).toEqual([2, []]);
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/postgres:/);
  });
});
