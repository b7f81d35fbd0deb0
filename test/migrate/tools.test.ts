import { migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { describe, expect, test } from 'vitest';
import { serverVersion } from '../support/database.js';
import { catchWarnings, failure } from './helpers.js';
import { actions, type Files, folder, table, useEmptyDatabase } from './setup.js';

const { pool, column, tables, history } = useEmptyDatabase();
const LOG = 'CREATE TABLE log (id serial, entry text);\n';
const log = (entry: string) => `INSERT INTO log (entry) VALUES ('${entry}');\n`;
const logged = () => column('SELECT entry FROM log ORDER BY id');
const INDEX = 'CREATE INDEX CONCURRENTLY i ON log (entry);\n';
const indexes = () => column("SELECT indexname FROM pg_indexes WHERE tablename = 'log'");

/** Applies a folder, which must then be up to date with nothing passed over but what is expected. */
async function apply(files: Files, passedOver: string[] = []): Promise<string[]> {
  const warnings = catchWarnings();
  const dir = folder(files);
  const result = await migrate(pool, { dir });
  expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', changed: [] }]);
  expect(warnings.join().match(/(?<=^- ).*/gm) ?? []).toEqual(passedOver.map((name) => `${dir}/${name}`));
  return actions(result);
}

async function refusal(files: Files): Promise<string> {
  const error = await migrate(pool, { dir: folder(files) }).catch((thrown) => thrown);
  expect([error.code, await tables()]).toEqual(['MIGRATION_INVALID', []]);
  return error.message;
}

describe('Prisma', () => {
  test('its folders run in the order of their names, whatever their numbers', async () => {
    const files = {
      'migration_lock.toml': 'provider = "postgresql"',
      '0_init/migration.sql': LOG,
      '20231231120000_a/migration.sql': log('a'),
      '20240101_b/migration.sql': log('b'),
      '20240101_c/migration.sql': log('c'),
      '20240102090000_empty/migration.sql': '',
      'by_hand/migration.sql': log('d'),
      '1_check.sql': 'SELECT 1/0',
    };
    expect(await apply(files, ['1_check.sql'])).toEqual(
      ['0', '20231231120000', '20240101000000', '20240101000000.1', '20240102090000', '20240102090000.1'].map(
        (version) => `up ${version}`,
      ),
    );
    expect(await logged()).toEqual(['a', 'b', 'c', 'd']);
  });

  test('a file may commit on the way, as the change of an enum does', async () => {
    const change = `-- AlterEnum\nBEGIN;\nALTER TYPE mood ADD VALUE 'glad';\nCOMMIT;\n
      -- AlterTable\nSET LOCAL app.note = 'kept'; CREATE TABLE a AS SELECT 'glad'::mood::text || current_setting('app.note') v;`;
    await apply({ '20240101_a/migration.sql': 'CREATE TYPE mood AS ENUM ();', '20240102_b/migration.sql': change });
    expect([await column('SELECT v FROM a'), await history()]).toEqual([['gladkept'], ['20240101', '20240102']]);
  });

  test('a failure after such a commit leaves it dirty, with its last transaction rolled back', async () => {
    const dir = folder({ '1_a/migration.sql': 'BEGIN; CREATE TABLE a (); COMMIT;\nCREATE TABLE b (); SELECT 1/0;' });
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_FAILED', /sql:2:20: .*\n.*dirty/));
    expect([await tables(), await history()]).toEqual([['a'], ['1 dirty']]);
  });

  test('a numbered folder without the file is refused', async () => {
    const files = { '1_a/migration.sql': LOG, '2_b/migrate.sql': log('b') };
    expect(await refusal(files)).toMatch(/2_b is a folder that looks like a migration/);
  });
});

test("Diesel's folders apply and roll back, with their metadata", async () => {
  const files = {
    '.keep': '',
    '00000000000000_diesel_initial_setup/up.sql': LOG,
    '00000000000000_diesel_initial_setup/down.sql': 'DROP TABLE log;',
    '20231231000000_a/up.sql': log('a'),
    '20231231000000_a/down.sql': '-- Nothing',
    '2024-01-01-000000-0000_b/up.sql': log('b') + INDEX,
    '2024-01-01-000000-0000_b/down.sql': `${log('not b')}DROP INDEX CONCURRENTLY i;`,
    '2024-01-01-000000-0000_b/metadata.toml': '# An index\nrun_in_transaction = false\n',
    '2024-01-01-000000-0001_c/up.sql': log('c'),
    '2024-01-01-000000-0001_c/down.sql': log('not c'),
  };
  expect(await apply(files)).toEqual(['up 0', 'up 20231231000000', 'up 20240101000000', 'up 20240101000000.1']);
  await rollback(pool, { steps: 2 });
  expect([await logged(), await indexes()]).toEqual([['a', 'b', 'c', 'not c', 'not b'], []]);
});

describe('Flyway', () => {
  test('its folder applies, with numbered subfolders and settings', async () => {
    const files = {
      'V1__log.sql': LOG,
      'V1_1__empty.sql': '',
      '2.0/V2__index.sql': log('2') + INDEX,
      '2.0/V2__index.sql.conf': 'executeInTransaction=false\r\n',
      'V10__ten.sql': `SAVEPOINT s; ${log('lost')} ROLLBACK TO s; ${log('10')}`,
      '2.0/R__last.sql': log('R'),
      'mysql/V3__other.sql': 'SELECT 1/0',
      'testdata/V99__people.sql': 'SELECT 1/0',
    };
    expect(await apply(files, ['testdata/V99__people.sql'])).toEqual(['up 1', 'up 1.1', 'up 2', 'up 10', 'up R__last']);
    expect([await logged(), await indexes()]).toEqual([['2', '10', 'R'], ['i']]);
  });

  test.each(['applied/V1__a.sql', 'later/V3__c.sql', 'manual/R__wipe.sql', '2019/01/V0_1__gone.sql'])(
    '%s is only named, with a history or without',
    async (name) => {
      const files = { 'V1__a.sql': LOG, [name]: log('no') };
      expect(await apply(files, [name])).toEqual(['up 1']);
      expect(await apply({ ...files, 'V2__b.sql': log('b') }, [name])).toEqual(['up 2']);
      expect(await logged()).toEqual(['b']);
    },
  );

  test('a folder that is one level too high runs nothing, whatever the right one is called', async () => {
    const files = { 'demo/V2__people.sql': log('no'), 'sql/V1__a.sql': LOG };
    expect(await apply(files, Object.keys(files))).toEqual([]);
  });

  test('a baseline migration is a snapshot', async () => {
    const files = { 'V1__a.sql': 'SELECT 1/0', 'B2__all.sql': LOG, 'V3__c.sql': log('3') };
    expect(await apply(files)).toEqual(['snapshot 2', 'up 3']);
  });

  test.each<[Files, RegExp]>([
    [{ 'afterMigrate.sql': 'SELECT 1' }, /afterMigrate\.sql is one of Flyway's callbacks/],
    [{ 'V1__a.sql.conf': 'shouldExecute=false' }, /V1__a\.sql\.conf sets shouldExecute/],
  ])('%j cannot be followed', async (files, message) => {
    expect(await refusal({ 'V1__a.sql': LOG, ...files })).toMatch(message);
  });
});

test("goose's statement markers end a statement", async () => {
  const block = (sql: string) => `-- +goose StatementBegin\n${sql.replace(';', '')}-- +goose StatementEnd\n`;
  await apply({
    '1_a.sql': `-- +goose Up\n${block(LOG)}${block(log('a'))}-- +goose Down\n${block(log('b'))}${log('c')}`,
  });
  await rollback(pool);
  expect(await logged()).toEqual(['a', 'b', 'c']);
});

test.each([
  '-- +goose Up\n-- +goose Down\n',
  '-- +goose Up\n',
  '-- migrate:up\n\n\n-- migrate:down\n\n',
  '-- migrate:up\n-- migrate:down\n-- migrate:up\n-- migrate:down\n',
  '-- +migrate Up\n-- +migrate Down\n',
])('%j does nothing, either way', async (sql) => {
  expect(await apply({ '1_a.sql': sql })).toEqual(['up 1']);
  expect(actions(await rollback(pool))).toEqual(['down 1']);
});

test.each<Files>([
  { '1_a.sql': `-- +goose Up\n-- +goose Down\n${LOG}` },
  { '1_a.sql': `-- migrate:up\n\n-- migrate:down\n${LOG}` },
  { '1_a.up.sql': '', '1_a.down.sql': LOG },
])('%j, with its SQL in the wrong part, is refused', async (files) => {
  expect(await refusal(files)).toMatch(/has nothing to apply/);
});

test.each([true, false])("dbmate's pairs are undone in the file's order (files: %s)", async (given) => {
  const pair = (made: string, dropped: string) =>
    `-- migrate:up\nCREATE TABLE ${made} ();\n-- migrate:down\nDROP TABLE ${dropped};${log(dropped)}`;
  const files = {
    '1_log.sql': LOG,
    '2_a.sql': pair('a', 'a') + pair('b', 'b'),
    '3_b.sql': pair('c', 'd') + pair('d', 'c'),
  };
  await apply(files);
  await rollback(pool, { steps: 2, ...(given && { dir: folder(files) }) });
  expect(await logged()).toEqual(['d', 'c', 'a', 'b']);
});

test.each([true, false])(
  "dbmate's pairs each have a transaction, and are undone last first if they build on each other (files: %s)",
  async (given) => {
    const files = {
      '1_a.sql': `-- migrate:up\n${LOG}CREATE TYPE mood AS ENUM ();\n-- migrate:down\nDROP TABLE log; DROP TYPE mood
      -- migrate:up\nALTER TYPE mood ADD VALUE 'glad' -- no semicolon\n-- migrate:down
      -- migrate:up transaction:false\n${INDEX}${log('indexed')}-- migrate:down transaction:false\nDROP INDEX CONCURRENTLY i
      -- migrate:up\nALTER TABLE log ADD m mood DEFAULT 'glad';\n-- migrate:down\nALTER TABLE log DROP m; -- gone`,
    };
    expect(await apply(files)).toEqual(['up 1']);
    expect([await column('SELECT entry || m::text FROM log'), await indexes()]).toEqual([['indexedglad'], ['i']]);
    await rollback(pool, given ? { dir: folder(files) } : {});
    expect([await tables(), await history()]).toEqual([[], []]);
  },
);

test("sqlx's directive holds for its own file", async () => {
  await apply({
    '1_log.sql': LOG,
    '2_i.up.sql': `-- no-transaction\n${log('a')}${INDEX}`,
    '2_i.down.sql': 'DROP INDEX i; SELECT 1/0',
  });
  await expect(rollback(pool)).rejects.toThrow(/was rolled back/);
  expect(await indexes()).toEqual(['i']);
});

test("golang-migrate's files may be empty, or have several transactions", async () => {
  await apply({
    '000001_a.up.sql': `BEGIN; ${LOG} COMMIT; BEGIN; ${log('a')} COMMIT; ${INDEX}`,
    '000002_b.up.sql': '',
    '000002_b.down.sql': '',
  });
  expect([await logged(), await indexes(), await history()]).toEqual([['a'], ['i'], ['1', '2']]);
  expect(actions(await rollback(pool))).toEqual(['down 2']);
});

describe('Drizzle', () => {
  const journal = (...tags: string[]) => ({
    'meta/_journal.json': JSON.stringify({ entries: tags.map((tag, idx) => ({ idx, when: 1000 + idx, tag })) }),
    'meta/0000_snapshot.json': '{}',
  });

  test('its journal says what runs, and in which order', async () => {
    const files = {
      ...journal('0000_log', '0001_z', '0001_a', '0002_b'),
      '0000_log.sql': `${LOG.replace(';', '')}--> statement-breakpoint\n${log('0').trim()}--> statement-breakpoint\n`,
      '0001_z.sql': log('z'),
      '0001_a.sql': log('a'),
      '0002_b.sql': log('b'),
      '0002_left_over.sql': 'SELECT 1/0',
      '0003_ours.sql': `--- !Up\n${log('ours')}`,
      'seed.sql': 'SELECT 1/0',
    };
    expect(await apply(files, ['0002_left_over.sql', 'seed.sql'])).toEqual(['up 0', 'up 1', 'up 1.1', 'up 2', 'up 3']);
    expect(await logged()).toEqual(['0', 'z', 'a', 'b', 'ours']);
  });

  test.each<[Files, RegExp]>([
    [{ ...journal('0000_log'), '0001_draft.sql': log('a') }, /0001_draft\.sql:1:1: _journal\.json does not list it/],
    [journal('0000_log', '0001_gone'), /lists 0001_gone\.sql, which is not in the folder/],
    [{ 'meta/_journal.json': '<<<<<<<' }, /_journal\.json is not a journal/],
  ])('%j is refused', async (files, message) => {
    expect(await refusal({ '0000_log.sql': LOG, ...files })).toMatch(message);
  });

  test('version 0000 is a target like any other, and only a plain 0 is before it', async () => {
    const dir = folder({ '0000_a.sql': table('a'), '0001_b.sql': table('b') });
    expect(actions(await migrate(pool, { dir, to: '0000' }))).toEqual(['up 0']);
    await migrate(pool, { dir });
    await expect(migrate(pool, { dir: folder({ '0000_a.sql': table('a') }) })).rejects.toThrow('down --to 0.0 --dir');
    expect(actions(await rollback(pool, { to: '0.0' }))).toEqual(['down 1']);
    expect(actions(await rollback(pool, { to: 0 }))).toEqual(['down 0']);
  });
});

describe('statements that cannot run in a transaction', () => {
  const PARTS = 'CREATE TABLE p (x int) PARTITION BY LIST (x); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);';
  const NEVER = [
    'CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS j ON log (id)',
    'drop index /* now */ concurrently i',
    'REINDEX INDEX CONCURRENTLY i',
    'REINDEX (VERBOSE, CONCURRENTLY) TABLE log',
    'REINDEX (VERBOSE) SCHEMA public',
    'VACUUM (ANALYZE) log',
    'CLUSTER',
    'ALTER TABLE public.p DETACH PARTITION public.p1 CONCURRENTLY',
    'DROP DATABASE IF EXISTS pgstruct_never_made',
  ];
  const first = { '1.sql': `${LOG}CREATE INDEX i ON log (entry);${PARTS}` };

  test.each(NEVER)('%s runs without one if it is alone, and is refused among others', async (sql) => {
    expect(await refusal({ ...first, '2.sql': `${log('a')}${sql}` })).toMatch(/2\.sql:2:1: .*pgstruct: no-transaction/);
    expect(await apply({ ...first, '2.sql': `-- Alone\n${sql};` })).toEqual(['up 1', 'up 2']);
    await expect(pool.query(`SELECT 1; ${sql}`)).rejects.toMatchObject({ code: '25001' });
  });

  test.for(['REINDEX TABLE p', 'REINDEX TABLE log; REINDEX INDEX px', 'CLUSTER p USING px'])(
    '%s, of which only the server can tell, runs without one too',
    async (sql, { skip }) => {
      skip(sql.startsWith('CLUSTER') && serverVersion < 150000, 'CLUSTER takes a partitioned table from PostgreSQL 15');
      const files = { ...first, '2.sql': 'CREATE INDEX px ON p (x)', '3.sql': sql };
      expect(await apply(files)).toEqual(['up 1', 'up 2', 'up 3']);
      const mixed = migrate(pool, { dir: folder({ ...files, '4.sql': log('a') + sql }) });
      await expect(mixed).rejects.toThrow(/rolled back.*pgstruct: no-transaction/);
      expect([await logged(), await history()]).toEqual([[], ['1', '2', '3']]);
    },
  );

  test('a block that commits is told of the directive', async () => {
    const run = migrate(pool, { dir: folder({ '1.sql': 'DO $$ BEGIN COMMIT; END $$' }) });
    await expect(run).rejects.toThrow(/rolled back.*pgstruct: no-transaction/);
  });

  test('their look-alikes keep their transaction', async () => {
    const sql = `CREATE MATERIALIZED VIEW v AS SELECT 1 x; CREATE UNIQUE INDEX "concurrently" ON v (x);
      REFRESH MATERIALIZED VIEW CONCURRENTLY v; REINDEX (CONCURRENTLY false) TABLE log; CLUSTER log USING i;
      ANALYZE log; ALTER TABLE p DETACH PARTITION p1; ${log('VACUUM')}`;
    await apply({ ...first, '2.sql': sql });
    expect(await column('SELECT version FROM log, pgstruct_migrations h WHERE log.xmin = h.xmin')).toEqual(['2']);
  });

  test('each direction decides for itself, also from the stored SQL, and a failure is dirty', async () => {
    await migrate(pool, { dir: folder({ '1.sql': LOG, '2.sql': `${INDEX}--- !Down\nDROP INDEX CONCURRENTLY i;` }) });
    await rollback(pool);
    expect(await indexes()).toEqual([]);
    await expect(migrate(pool, { dir: folder({ '1.sql': LOG, '2.sql': INDEX + INDEX }) })).rejects.toThrow(/dirty/);
    expect(await history()).toEqual(['1', '2 dirty']);
  });

  test('a snapshot cannot be made of them', async () => {
    expect(await refusal({ '1.snapshot.sql': 'VACUUM' })).toMatch(/is a snapshot/);
  });
});
