import { createHash } from 'node:crypto';
import { baseline, migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { afterEach, describe, expect, test } from 'vitest';
import { failure } from './helpers.js';
import { actions, type Files, folder, table, useEmptyDatabase } from './setup.js';

const { pool, column, newPool, connect, tables } = useEmptyDatabase();
afterEach(async () => {
  await pool.query('DROP SCHEMA IF EXISTS drizzle, app, other CASCADE');
});

/** Three migrations, each of which leaves a table if it runs. */
const three = (name: (number: number, letter: string) => string): Files =>
  Object.fromEntries(['a', 'b', 'c'].map((letter, index) => [name(index + 1, letter), `CREATE TABLE ${letter} ();`]));
const NUMBERED = three((number, letter) => `00${number}_${letter}.sql`);
const FLYWAY = three((number, letter) => `V${number}__${letter}.sql`);
const PRISMA = three((number, letter) => `2024010${number}000000_${letter}/migration.sql`);

const dbmate = (...versions: string[]) =>
  `CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('${versions.join("'), ('")}')`;
const golang = (row: string, name = 'schema_migrations') =>
  `CREATE TABLE ${name} (version bigint PRIMARY KEY, dirty boolean); INSERT INTO ${name} VALUES (${row})`;
const flyway = (rows: string, name = 'flyway_schema_history') =>
  `CREATE TABLE ${name} (installed_rank serial, version varchar(50), description varchar(200), type varchar(20),
     script varchar(1000), checksum int, installed_on timestamp, success boolean);
   INSERT INTO ${name} (version, description, type, checksum, success) VALUES ${rows}`;
const prisma = (rows: string) =>
  `CREATE TABLE _prisma_migrations (id varchar(36), checksum varchar(64), migration_name varchar(255),
     finished_at timestamptz, rolled_back_at timestamptz);
   INSERT INTO _prisma_migrations (migration_name, finished_at, rolled_back_at) VALUES ${rows}`;
const drizzle = (rows: string) =>
  `CREATE SCHEMA drizzle; CREATE TABLE drizzle.__drizzle_migrations (id serial, hash text, created_at bigint);
   INSERT INTO drizzle.__drizzle_migrations (hash, created_at) VALUES ${rows}`;
const rows = (table: string, ...values: string[]) => `CREATE TABLE ${table} AS VALUES (${values.join('), (')})`;
const hash = (letter: string) => createHash('sha256').update(`CREATE TABLE ${letter} ();`).digest('hex');

describe("another tool's table", () => {
  test.each<[string, string, Files, string]>([
    ['dbmate', '2', NUMBERED, dbmate('001', '002')],
    ['golang-migrate', '2', NUMBERED, golang('2, false')],
    ['golang-migrate', '2', NUMBERED, golang('2, false', '"Renamed; table"')],
    [
      'golang-migrate',
      '20240102000000',
      three((number, letter) => `${number === 1 ? 1 : `2024010${number}000000`}_${letter}.up.sql`),
      golang('20240102000000, false'),
    ],
    ['tern', '2', NUMBERED, 'CREATE TABLE schema_version AS SELECT 2 AS version'],
    [
      'goose',
      '2',
      NUMBERED,
      `CREATE TABLE goose_db_version (id serial, version_id bigint, is_applied boolean, tstamp timestamp);
       INSERT INTO goose_db_version (version_id, is_applied) VALUES (0, true), (1, true), (2, true), (3, true), (3, false)`,
    ],
    [
      'sqlx',
      '2',
      NUMBERED,
      `CREATE TABLE _sqlx_migrations (version bigint, description text, success boolean, checksum bytea);
       INSERT INTO _sqlx_migrations VALUES (1, 'a', true, ''), (2, 'b', true, '')`,
    ],
    [
      'Flyway',
      '2',
      FLYWAY,
      flyway(
        `('1', 'a', 'SQL', 1, true), ('2', 'b', 'SQL', 1, true), ('3', 'c', 'SQL', 1, true), ('3', 'c', 'UNDO_SQL', 1, true)`,
      ),
    ],
    ['Flyway', '2', FLYWAY, flyway(`('2', '<< Flyway Baseline >>', 'BASELINE', NULL, true)`, 'schema_version')],
    [
      'Flyway',
      '2',
      FLYWAY,
      `CREATE SCHEMA other; ${flyway(`(NULL, '', 'SCHEMA', 1, true), ('1', 'a', 'SQL', 1, true), ('2', 'b', 'SQL', 1, true)`, 'other.flyway_schema_history')}`,
    ],
    [
      'Prisma',
      '20240102000000',
      PRISMA,
      prisma(`('20240101000000_a', now(), NULL), ('20240102000000_b', now(), NULL), ('20240103000000_c', NULL, now())`),
    ],
    [
      'Diesel',
      '20240102000000',
      three((number, letter) => `2024-01-0${number}-000000-0000_${letter}/up.sql`),
      "CREATE TABLE __diesel_schema_migrations AS SELECT unnest('{202401010000000000,202401020000000000}'::text[]) AS version",
    ],
    [
      'Drizzle',
      '1',
      {
        ...three((number, letter) => `000${number - 1}_${letter}.sql`),
        'meta/_journal.json': JSON.stringify({
          entries: ['0000_a', '0001_b', '0002_c'].map((tag, when) => ({ tag, when })),
        }),
      },
      drizzle("('edited since', 0), ('this too', 1)"),
    ],
    ['Drizzle', '20240102000000', PRISMA, drizzle(`('${hash('a')}', 5), ('${hash('b')}', 6)`)],
    [
      'sql-migrate',
      '2',
      NUMBERED,
      rows('gorp_migrations (id, applied_at)', "'001_a.sql', now()", "'002_b.sql', now()"),
    ],
    [
      'node-pg-migrate',
      '2',
      NUMBERED,
      rows('pgmigrations (id, name, run_on)', "5, '001_a', now()", "6, '002_b', now()"),
    ],
    ['micrate', '2', NUMBERED, rows('micrate_db_version (id, version_id, is_applied)', '1, 1, true', '2, 2, true')],
    ['rambler', '2', NUMBERED, rows('migrations (migration)', "'001_a.sql'", "'002_b.sql'")],
    ['MyBatis Migrations', '2', NUMBERED, rows('changelog (id, applied_at, description)', "1, '', 'a'", "2, '', 'b'")],
    [
      'Postgrator',
      '2',
      three((number, letter) => `00${number}.do.${letter}.sql`),
      "CREATE TABLE schemaversion AS SELECT *, now() run_at FROM (VALUES (0, NULL), (1, 'x'), (2, 'y')) v (version, md5)",
    ],
  ])("%s's stops the run at version %s, until baseline has read it", async (tool, version, files, setUp) => {
    await pool.query(setUp);
    const everything = () =>
      column(`SELECT query_to_xml(format('SELECT xmin::text, * FROM %I.%I', schemaname, tablename), true, false, '')::text
        FROM pg_tables WHERE schemaname IN ('public', 'drizzle', 'other') ORDER BY tablename`);
    const before = await everything();
    const dir = folder(files);
    const error = await migrate(pool, { dir }).catch((thrown) => thrown);
    expect(error).toMatchObject({ ...failure('OTHER_HISTORY', new RegExp(`^${tool} has migrated`)), version });
    expect(error.message).toContain(`"pgstruct migrate baseline --to ${version} --dir ${dir}"`);
    expect(await everything()).toEqual(before);

    expect((await baseline(pool, { dir })).steps).toMatchObject([{ action: 'mark' }, { action: 'mark', version }]);
    expect(actions(await baseline(pool, { dir }))).toEqual([]);
    expect((await migrate(pool, { dir })).steps).toMatchObject([{ action: 'up', name: expect.stringMatching(/c$/) }]);
    expect(await everything()).toEqual(expect.arrayContaining(before));
  });

  test.each([
    rows('app_migrations (version)', "'001'", "'002'"),
    rows('my_schema_version (version)', '2'),
    rows('schema_migrations (version, applied_at)', "'001_a.sql', now()", "'002_b.sql', now()"),
    rows('migrations (id, applied_at)', "'001_a.sql', now()", "'002_b.sql', now()"),
    rows('migrations (id, name, run_on)', "5, '/001_a', now()", "6, '/002_b', now()"),
    rows('knex_migrations (id, name, batch)', "7, '001_a.js', 1", "8, '002_b.js', 1"),
    rows('databasechangelog (id, filename)', "'raw', 'db/001_a.sql'", "'raw', 'db/002_b.sql'"),
    rows('"SchemaVersions" (id, "ScriptName")', "1, '001_a.sql'", "2, '002_b.sql'"),
    rows('refinery_schema_history (version, name)', "1, 'a'", "2, 'b'"),
    rows('migrations (id, name, hash)', "0, 'create-migrations-table', ''", "1, 'a', ''", "2, 'b', ''"),
    rows('play_evolutions (id, state)', "1, 'applied'", "2, 'applied'"),
    rows('schema_migrations (id, applied, description)', "1, now(), 'a'", "2, now(), 'b'"),
    `CREATE SCHEMA other; ${rows('other.atlas_schema_revisions (version, description)', "'001', 'a'", "'002', 'b'")}`,
  ])('one of an unknown tool stops the run too, and baseline must be told the version: %s', async (setUp) => {
    await pool.query(setUp);
    const dir = folder(NUMBERED);
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('OTHER_HISTORY', 'baseline --to 2 '));
    await expect(baseline(pool, { dir })).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'Pass --to'));
    expect(actions(await baseline(pool, { dir, to: 2 }))).toEqual(['mark 1', 'mark 2']);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
  });

  test("a history of pgstruct's under another name is not another tool's", async () => {
    await baseline(pool, { dir: folder(NUMBERED), to: 2, table: 'plugin_migrations' });
    expect(actions(await migrate(pool, { dir: folder(NUMBERED) }))).toEqual(['up 1', 'up 2', 'up 3']);
  });

  test('what it has left out stays pending', async () => {
    await pool.query(dbmate('001', '003'));
    const dir = folder(NUMBERED);
    await expect(migrate(pool, { dir })).rejects.toThrow(/baseline --to 3.*\n.*has not applied \(2\)/);
    const all = await baseline(pool, { dir, to: 3, ignoreOtherHistory: true, dryRun: true });
    expect(actions(all)).toEqual(['mark 1', 'mark 2', 'mark 3']);
    expect(actions(await baseline(pool, { dir, to: 3 }))).toEqual(['mark 1', 'mark 3']);
    expect(actions(await migrate(pool, { dir, outOfOrder: true }))).toEqual(['up 2']);
  });

  test.each<[string, Files, RegExp]>([
    [golang('2, true'), NUMBERED, /up to version 1.*has 2 as begun and not finished/s],
    [flyway(`('1', 'a', 'SQL', 1, false)`), FLYWAY, /has 1 as begun and not finished/],
    [prisma(`('20240101000000_a', NULL::timestamptz, NULL::timestamptz)`), PRISMA, /has 20240101000000 as begun/],
    [
      prisma(`('20240101000000_a', now(), NULL), ('20250101000000_z', now(), NULL::timestamptz)`),
      PRISMA,
      /has 20250101000000_z, which/,
    ],
    [golang('7, false'), NUMBERED, /has 7, which is not among the migrations given/],
    [`${golang('1, false', 'older')}; ${dbmate('1', '2')}`, NUMBERED, /public\.older has them up to 1/],
  ])('where it leaves doubt, baseline must be told the version (%#)', async (setUp, files, message) => {
    await pool.query(setUp);
    const dir = folder(files);
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('OTHER_HISTORY', message));
    await expect(baseline(pool, { dir })).rejects.toMatchObject(failure('INVALID_ARGUMENT', message));
  });

  test("Flyway's repeatable migrations are taken over if they have not changed", async () => {
    // The CRC-32 of the nine digits is 0xCBF43926.
    const values = `('1', 'a', 'SQL', 1, true), (NULL, 'the same', 'SQL', -873187034, true), (NULL, 'edited', 'SQL', 5, true)`;
    await pool.query(flyway(values));
    const dir = folder({ 'V1__a.sql': '', 'R__the_same.sql': '\ufeff1234\r\n56789\r\n', 'R__edited.sql': 'SELECT 1' });
    expect(actions(await baseline(pool, { dir, to: 1 }))).toEqual(['mark 1', 'mark R__the_same']);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up R__edited']);
  });

  test.each([
    dbmate('20190101000000'),
    golang('20190101000000, false'),
    'CREATE TABLE schema_version AS SELECT 0 AS version',
    'CREATE TABLE schema_migrations (version text)',
    rows('knex_migrations (id, name)', "1, '2019_users.js'", "2, '2020_posts.js'"),
    rows('knex_migrations_lock (index, is_locked)', '1, 0'),
    rows('bird_migrations (id, species)', "1, 'swift'"),
    rows('changelog (version, notes)', "'1.0', 'First release'"),
    rows('jobs (id, applied_at)', '1, now()'),
    rows('migration_notes (note)', "'001_a.sql'"),
    `CREATE SCHEMA other; ${rows('other.migrations (id, ts)', '1, now()', '2, now()')}`,
    'CREATE TABLE documents AS SELECT 2 AS version, true AS dirty, 1 AS id',
    `CREATE SCHEMA other; ${golang('7, false', 'other.schema_migrations')}`,
  ])('one that is about something else is no obstacle (%#)', async (setUp) => {
    await pool.query(setUp);
    const dir = folder(NUMBERED);
    await expect(baseline(pool, { dir })).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'Pass --to'));
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 1', 'up 2', 'up 3']);
  });

  test('ignoreOtherHistory is the way past, and is needed only once', async () => {
    await pool.query(dbmate('1'));
    const migrations = [{ version: 1, up: table('a') }];
    await expect(migrate(pool, { migrations, dryRun: true })).rejects.toThrow(
      /call baseline .* to: '1'.*ignoreOtherHistory/s,
    );
    expect(actions(await migrate(pool, { migrations, ignoreOtherHistory: true }))).toEqual(['up 1']);
    expect(actions(await migrate(pool, { migrations }))).toEqual([]);
  });

  test("once one namespace has taken it over, it is not another's too", async () => {
    await pool.query(golang('2, false'));
    await baseline(pool, { dir: folder(NUMBERED) });
    expect(actions(await migrate(pool, { namespace: 'new', migrations: [{ version: 1, up: '' }] }))).toEqual(['up 1']);
  });

  test("a tenant is not stopped by another tenant's, nor a role by one that it cannot read", async () => {
    await pool.query(`CREATE SCHEMA app; CREATE SCHEMA other; ${golang('2, false', 'other.schema_migrations')}`);
    const options = { dir: folder(NUMBERED), dryRun: true };
    expect((await migrate(newPool({ options: '-c search_path=app' }), options)).steps).toHaveLength(3);
    const client = await connect();
    await client.query('SET ROLE pg_signal_backend');
    expect((await migrate(client, options)).steps).toHaveLength(3);
  });
});

describe('the search path', () => {
  const alter = (owner: string, change: string) =>
    `DO $$ BEGIN EXECUTE format('ALTER ${owner} %I ${change}', current_database()); END $$;`;
  const OWNERS = ['DATABASE', 'ROLE CURRENT_USER IN DATABASE'];
  afterEach(async () => {
    for (const owner of OWNERS) await pool.query(alter(owner, 'RESET search_path'));
  });

  test.each(OWNERS)('once ALTER %s has led it away from the history, every call stops', async (owner) => {
    const sql = `CREATE SCHEMA IF NOT EXISTS app; ${alter(owner, 'SET search_path = app')}`;
    const dir = folder({ '1.sql': sql, '2.sql': table('a') });
    await migrate(newPool(), { dir });
    const later = newPool();
    for (const call of [migrate, rollback, migrationStatus]) {
      await expect(call(later, { dir })).rejects.toMatchObject(
        failure('OTHER_HISTORY', '--table public.pgstruct_migrations'),
      );
    }
    expect(await column("SELECT tablename FROM pg_tables WHERE schemaname = 'app'")).toEqual([]);
    expect(actions(await migrate(later, { dir, table: 'public.pgstruct_migrations' }))).toEqual([]);
  });

  test('so it does after a migration has reset it', async () => {
    await pool.query(`CREATE SCHEMA app; ${alter('DATABASE', 'SET search_path = app')}`);
    const dir = folder({ '1.sql': alter('DATABASE', 'RESET search_path') });
    await migrate(newPool(), { dir });
    await expect(migrate(newPool(), { dir })).rejects.toMatchObject(
      failure('OTHER_HISTORY', 'app.pgstruct_migrations'),
    );
  });

  test('tenants that choose their own each get a history', async () => {
    await pool.query('CREATE SCHEMA app; CREATE SCHEMA other');
    const dir = folder({ '1.sql': table('a') });
    for (const db of [newPool({ options: '-c search_path=app' }), pool, newPool({ options: '-c search_path=other' })]) {
      expect(actions(await migrate(db, { dir }))).toEqual(['up 1']);
    }
    expect(await tables()).toEqual(['a']);
  });
});
