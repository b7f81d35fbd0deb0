import { join } from 'node:path';
import { exec, selectColumn } from 'pgstruct';
import { type Migration, migrate, migrationStatus, resolveMigration, rollback } from 'pgstruct/migrate';
import { describe, expect, test, vi } from 'vitest';
import { actions, folder, table, useEmptyDatabase, WAIT_AT_GATE, writeFiles } from './setup.js';

const { pool, column, connect, newPool, tables, history, runners, shutGate } = useEmptyDatabase();
const BARE = '-- pgstruct: no-transaction\n';
const one = (sql: string) => ({ dir: folder({ '1.sql': sql }) });

describe('in a transaction', () => {
  test('a migration commits together with its row', async () => {
    await migrate(pool, one('CREATE TABLE a AS SELECT 1'));
    expect(await column('SELECT a.xmin = h.xmin FROM a, pgstruct_migrations h')).toEqual([true]);
  });

  test.each([
    ["CREATE TABLE b ();\n\n  SELECT '😀é', nope;", 3, 16, 'column "nope" does not exist', '42703'],
    ['# --- !Up\nCREATE TABLE b ();\r\n-- why\r\n  SELECT 1/0;', 4, 3, 'division by zero', '22012'],
    ['CREATE TABLE b ();\n/* never closed\nSELECT 1;', 2, 1, 'unterminated /* comment', '42601'],
    ['CREATE TABLE b (x int) PARTITION BY LIST (x);\nREINDEX TABLE b', 2, 1, 'pgstruct: no-transaction', '25001'],
  ])('a failure in %j names its place, and leaves nothing', async (sql, line, column, message, code) => {
    const dir = folder({ '1_a.sql': table('a'), '2_b.sql': sql, '3_c.sql': table('c') });
    const file = join(dir, '2_b.sql');
    const error = await migrate(pool, { dir }).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: 'MIGRATION_FAILED',
      version: '2',
      location: { file, line, column },
      cause: { code },
    });
    expect(error.message).toContain(`${file}:${line}:${column}: `);
    expect(error.message).toContain(message);
    expect([await tables(), await history(), await runners()]).toEqual([['a'], ['1'], []]);
  });

  test('a deferred constraint fails the migration that broke it', async () => {
    const sql = 'CREATE TABLE a (x int UNIQUE INITIALLY DEFERRED); INSERT INTO a VALUES (1), (1)';
    await expect(migrate(pool, one(sql))).rejects.toThrow(/1\.sql: duplicate key/);
    expect(await history()).toEqual([]);
  });

  test.each([
    ['-- a\nBEGIN;\n%;\nCOMMIT; -- b', 'read committed'],
    ['START TRANSACTION ISOLATION LEVEL SERIALIZABLE; %; END WORK', 'serializable'],
    ['BEGIN; SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; %; COMMIT', 'repeatable read'],
  ])('%j around a whole file is accepted', async (frame, level) => {
    await migrate(pool, one(frame.replace('%', "CREATE TABLE a AS SELECT current_setting('transaction_isolation') x")));
    expect(await column('SELECT x FROM a, pgstruct_migrations h WHERE a.xmin = h.xmin')).toEqual([level]);
  });

  test.each([
    'BEGIN; SELECT 1; COMMIT; BEGIN; SELECT 2; COMMIT',
    'BEGIN; SELECT 1',
    'SELECT 1; /* */ commit',
    'BEGIN; SELECT 1; ROLLBACK',
    'BEGIN; SELECT 1; COMMIT AND CHAIN',
    'SAVEPOINT s',
    'ABORT',
    "PREPARE TRANSACTION 'x'",
  ])('%j is refused before any file runs', async (sql) => {
    const dir = folder({ '1.sql': table('a'), '2.sql': sql });
    await expect(migrate(pool, { dir })).rejects.toThrow(/2\.sql:1:\d+: a migration runs in one transaction/);
    expect(await tables()).toEqual([]);
  });

  test('an abort stops the statement on the server and rolls back', async () => {
    const gate = await shutGate();
    const controller = new AbortController();
    const run = migrate(pool, { ...one(`CREATE TABLE a (); ${WAIT_AT_GATE}`), signal: controller.signal });
    await gate.reached();
    controller.abort();
    await expect(run).rejects.toMatchObject({ name: 'AbortError' });
    expect([await tables(), await history(), await runners()]).toEqual([[], [], []]);
  });
});

describe('outside a transaction', () => {
  const INDEX = 'CREATE TABLE a (x int);\nCREATE INDEX CONCURRENTLY i ON a (x);\n';
  const DROP = 'DROP INDEX CONCURRENTLY i;\nDROP TABLE a;';
  const TERN = '---- tern: disable-tx ----\n';

  test.each([
    `${BARE}--- !Up\n${INDEX}--- !Down\n${DROP}`,
    `${TERN}${INDEX}---- create above / drop below ----\n${TERN}${DROP}`,
    `--- !Up /notx\n${INDEX}--- !Down /notx\n${DROP}`,
    `-- +goose NO TRANSACTION\n-- +goose Up\n${INDEX}-- +goose Down\n${DROP}`,
    `-- migrate:up transaction:false\n${INDEX}-- migrate:down transaction:false\n${DROP}`,
  ])('%j runs both ways, also from the stored SQL', async (sql) => {
    await migrate(pool, one(sql));
    expect([await tables(), await history()]).toEqual([['a'], ['1']]);
    await rollback(pool);
    expect([await tables(), await history()]).toEqual([[], []]);
  });

  test('a file is split only between statements', async () => {
    const sql = `${BARE}${INDEX}
      DO $a$ BEGIN INSERT INTO a VALUES (length($b$;$b$)); END $a$;
      /* one /* two; */ three; */
      CREATE PROCEDURE p() BEGIN ATOMIC INSERT INTO a VALUES (2); INSERT INTO a SELECT CASE WHEN true THEN 3 END; END;
      BEGIN; CALL p(); COMMIT;
      VACUUM a`;
    await migrate(pool, one(sql));
    expect(await column('SELECT x FROM a ORDER BY x')).toEqual([1, 2, 3]);
  });

  test.each([
    ['applied', ['up 2']],
    ['pending', ['up 1', 'up 2']],
  ] as const)('a failure leaves it dirty until it is resolved as %s', async (as, then) => {
    const dir = folder({ '1.sql': `${BARE}CREATE TABLE a ();\nSELECT 1/0;`, '2.sql': table('b') });
    await expect(migrate(pool, { dir })).rejects.toThrow(/1\.sql:3:1: division by zero\n.*dirty.*resolve 1 --applied/);
    expect([await tables(), await history()]).toEqual([['a'], ['1 dirty']]);

    writeFiles(dir, { '1.sql': `${BARE}CREATE TABLE IF NOT EXISTS a ();` });
    await expect(migrate(pool, { dir })).rejects.toMatchObject({ code: 'MIGRATION_DIRTY', version: '1' });
    await expect(rollback(pool, { dir })).rejects.toMatchObject({ code: 'MIGRATION_DIRTY' });
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'behind', dirty: [{ version: '1' }] }]);

    await resolveMigration(pool, { dir, version: 1, as });
    expect(actions(await migrate(pool, { dir }))).toEqual(then);
  });

  test('a failed rollback is dirty too', async () => {
    await migrate(pool, one(`SELECT 1;\n--- !Down\n${BARE}SELECT 1;\nSELECT 1/0`));
    await expect(rollback(pool)).rejects.toThrow(/^<stored down SQL of 1>:2:1: division by zero/);
    expect(await history()).toEqual(['1 dirty']);
  });

  test('a transaction left open is rolled back, not committed with the row', async () => {
    const client = await connect();
    await expect(migrate(client, one(`${BARE}BEGIN; CREATE TABLE a ();`))).rejects.toThrow(/did not end it/);
    expect([client.getTransactionStatus(), await tables(), await history()]).toEqual(['I', [], ['1 dirty']]);
  });
});

describe('the session', () => {
  const MEDDLE = `SET search_path = ''; SET work_mem = '7MB'; SET TimeZone = 'Asia/Tokyo'; SET app.tenant = 'theirs';
    SELECT set_config('app.extra', 'x', false); CREATE TEMP TABLE scratch ();`;
  const STATE = `SELECT session_user, current_user, current_setting('search_path') a, current_setting('work_mem') b,
    current_setting('TimeZone') c, current_setting('app.tenant', true) d, current_setting('app.other', true) e,
    coalesce(current_setting('app.extra', true), '') f, to_regclass('scratch') g`;

  test.each([
    ['a role', `${MEDDLE} SET ROLE pg_monitor`, ['1']],
    ['a user', `${MEDDLE} SET SESSION AUTHORIZATION pg_signal_backend`, ['1']],
    ['a role outside a transaction', `${BARE}${MEDDLE} SET ROLE pg_signal_backend`, ['1']],
    ['a role and then fails', `${BARE}${MEDDLE} SET ROLE pg_monitor; BEGIN; SELECT 1/0`, ['1 dirty']],
  ])("a file that sets %s gets its row, and the caller's client is as it was", async (_, sql, rows) => {
    const client = await connect();
    await client.query("SET work_mem = '5MB'; SET app.tenant = 'mine'; SET app.other = 'kept'");
    const before = (await client.query(STATE)).rows;
    await migrate(client, one(sql)).catch((error) => expect(error.cause.code).toBe('22012'));
    expect([await history(), await runners()]).toEqual([rows, []]);
    expect((await client.query(STATE)).rows).toEqual(before);
  });

  test('a role that the caller set is back after a file resets it, and needs no right to make schemas', async () => {
    await pool.query('GRANT ALL ON SCHEMA public TO pg_signal_backend');
    const client = await connect();
    await client.query('SET ROLE pg_signal_backend');
    await migrate(client, { ...one('CREATE TABLE a (); RESET ROLE'), table: 'public.pgstruct_migrations' });
    expect((await client.query('SELECT current_user')).rows).toEqual([{ current_user: 'pg_signal_backend' }]);
    expect(await history()).toEqual(['1']);
  });

  test('neither the next file nor the pool inherits anything', async () => {
    const single = newPool({ max: 1 });
    const before = (await single.query(STATE)).rows;
    const dir = folder({ '1.sql': `${MEDDLE} PREPARE p AS SELECT 1; SET ROLE pg_monitor`, '2.sql': table('a') });
    await migrate(single, { dir });
    expect([await tables(), await history()]).toEqual([['a'], ['1', '2']]);
    expect((await single.query(STATE)).rows).toEqual(before);
    expect((await single.query('TABLE pg_prepared_statements')).rows).toEqual([]);
  });
});

describe('in code', () => {
  test('functions and SQL run among the files', async () => {
    const migrations: Migration[] = [
      { version: 3n, up: table('c') },
      {
        version: 2,
        up: (db) => exec(db, 'ALTER TABLE a RENAME TO b'),
        down: (db) => db.query('ALTER TABLE b RENAME TO a'),
      },
      { version: 4, up: (db) => db.query('VACUUM b'), down: 'VACUUM b', transaction: false },
    ];
    const options = { ...one(table('a')), migrations };
    expect(actions(await migrate(pool, options))).toEqual(['up 1', 'up 2', 'up 3', 'up 4']);
    expect(await tables()).toEqual(['b', 'c']);
    await expect(rollback(pool, { to: 0 })).rejects.toMatchObject({ code: 'MIGRATION_IRREVERSIBLE', version: '2' });
    await rollback(pool, { ...options, to: 0 });
    expect(await tables()).toEqual([]);
    await expect(migrate(pool, { ...options, ...{ dir: folder({ '3.sql': '' }) } })).rejects.toThrow(
      /both have version 3/,
    );
  });

  test.each<[string, Migration['up'], string[], string[]]>([
    ['throws', (db) => db.query('CREATE TABLE a ()').then(() => Promise.reject(new Error('no'))), [], []],
    ['swallows an error', (db) => db.query('CREATE TABLE a (); SELECT 1/0').catch(() => {}), [], []],
    ['commits', (db) => db.query('CREATE TABLE a (); COMMIT'), ['a'], ['1 dirty']],
    ['rolls back', (db) => db.query('CREATE TABLE a (); ROLLBACK'), [], []],
  ])('a function that %s is not recorded as applied', async (_, up, made, rows) => {
    const error = await migrate(pool, { migrations: [{ version: 1, up }] }).catch((thrown) => thrown);
    expect(error.code).toBe('MIGRATION_FAILED');
    expect([await tables(), await history()]).toEqual([made, rows]);
    expect(error.message.includes('dirty')).toBe(rows.length > 0);
  });

  describe.each([true, false])('check and repair, with transaction: %s', (transaction) => {
    const withRepair = (repair: Migration['repair']): Migration[] => [
      { version: 1, up: 'CREATE TABLE a AS SELECT * FROM (VALUES (1, 1), (2, NULL)) v (id, x)' },
      {
        version: 2,
        transaction,
        check: (db) => selectColumn<string>(db, "SELECT 'row ' || id || ' has no x' FROM a WHERE x IS NULL"),
        repair,
        up: 'ALTER TABLE a ALTER x SET NOT NULL',
      },
    ];

    test('problems stop the run, and the repair waits to be asked', async () => {
      const repair = vi.fn((db) => db.query('UPDATE a SET x = 0 WHERE x IS NULL'));
      const migrations = withRepair(repair);
      const problems = ['row 2 has no x'];
      await expect(migrate(pool, { migrations })).rejects.toMatchObject({ code: 'MIGRATION_CHECK_FAILED', problems });
      expect([repair.mock.calls, await history()]).toEqual([[], ['1']]);

      await migrate(pool, { migrations, repair: true });
      expect((await migrationStatus(pool))[0]?.applied[1]?.repaired).toEqual(problems);
    });

    test("the history keeps the repair's own report", async () => {
      const migrations = withRepair((db) =>
        selectColumn(db, "DELETE FROM a WHERE x IS NULL RETURNING 'deleted ' || id"),
      );
      await migrate(pool, { migrations, repair: true });
      expect((await migrationStatus(pool))[0]?.applied[1]?.repaired).toEqual(['deleted 2']);
    });

    test('a repair that does not mend is rolled back', async () => {
      const migrations = withRepair((db) => db.query('DELETE FROM a WHERE id = 1'));
      await expect(migrate(pool, { migrations, repair: true })).rejects.toThrow(/did not mend/);
      expect([await column('SELECT id FROM a'), await history()]).toEqual([[1, 2], ['1']]);
    });
  });
});
