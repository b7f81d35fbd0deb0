import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { createPool, transact } from 'pgstruct';
import { baseline, MigrationError, migrate, migrationStatus, resolveMigration, rollback } from 'pgstruct/migrate';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { actions, folder, table, useEmptyDatabase, writeFiles } from './setup.js';

const { pool, url, column, connect, newPool, tables, history } = useEmptyDatabase();
const three = () => folder({ '1_a.sql': table('a'), '2_b.sql': table('b'), '3_c.sql': table('c') });
const failure = (code: string, message = /./) => ({ code, message: expect.stringMatching(message) });

describe('migrate', () => {
  test('to moves either way, and 0 undoes everything', async () => {
    const dir = writeFiles(three(), { '0_z.sql': table('z') });
    expect(actions(await migrate(pool, { dir, to: 2 }))).toEqual(['up 0', 'up 1', 'up 2']);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
    expect(actions(await migrate(pool, { dir, to: '001' }))).toEqual(['down 3', 'down 2']);
    expect(await tables()).toEqual(['a', 'z']);
    expect(actions(await migrate(pool, { dir, to: 0 }))).toEqual(['down 1', 'down 0']);
    expect([await tables(), await history()]).toEqual([[], []]);
    await expect(migrate(pool, { dir, to: 4 })).rejects.toMatchObject(failure('UNKNOWN_VERSION'));
  });

  test('with nothing pending, it costs one query and writes nothing', async () => {
    const dir = three();
    await migrate(pool, { dir });
    const client = await connect();
    await client.query('SET default_transaction_read_only = on');
    const answered = vi.fn();
    client.connection.on('readyForQuery', answered);
    expect(actions(await migrate(client, { dir }))).toEqual([]);
    expect(answered).toHaveBeenCalledTimes(1);
  });

  test('it works on a pipelined client, and on anything with the query method of one connection', async () => {
    const dir = three();
    const client = await connect();
    const wrapper = { query: client.query.bind(client) };
    expect(actions(await migrate(wrapper, { dir, to: 1 }))).toEqual(['up 1']);
    expect(actions(await migrate(newPool({ pipeline: true }), { dir }))).toEqual(['up 2', 'up 3']);
  });

  test('a dry run gives the plan and changes nothing', async () => {
    expect(actions(await migrate(pool, { dir: three(), dryRun: true }))).toEqual(['up 1', 'up 2', 'up 3']);
    expect(await column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).toEqual([]);
  });

  test('events tell of each migration as it runs', async () => {
    const dir = folder({ '1_a.sql': table('a'), '2_b.sql': 'SELECT 1/0' });
    const onEvent = vi.fn();
    const error = await migrate(pool, { dir, onEvent }).catch((thrown) => thrown);
    const step = { action: 'up', namespace: 'default', version: '1', name: 'a', file: join(dir, '1_a.sql') };
    expect(onEvent.mock.calls.flat()).toMatchObject([
      { type: 'start', step },
      { type: 'done', step, durationMs: expect.any(Number) },
      { type: 'start', step: { version: '2' } },
      { type: 'failed', step: { version: '2' }, error },
    ]);
    expect(error).toBeInstanceOf(MigrationError);
  });

  test('a migration that appears below an applied one is an error, or applied on request', async () => {
    const dir = folder({ '1_a.sql': table('a'), '3_c.sql': table('c') });
    await migrate(pool, { dir });
    writeFiles(dir, { '2_b.sql': table('b'), '4_d.sql': table('d') });
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_OUT_OF_ORDER', /2 \(b\).*version 3/));
    expect(actions(await migrate(pool, { dir, outOfOrder: true }))).toEqual(['up 2', 'up 4']);
    expect(actions(await rollback(pool, { dir, to: 1 }))).toEqual(['down 4', 'down 2', 'down 3']);
  });

  test.each([
    ['up', table('b').replace('()', '(x int)')],
    ['down', table('b').replace('DROP TABLE', 'DROP TABLE IF EXISTS')],
  ])('an edit of the %s part stops the run until it is accepted', async (_, edited) => {
    const dir = three();
    await migrate(pool, { dir, to: 2 });
    writeFiles(dir, { '2_b.sql': edited });
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_CHANGED', /2_b\.sql/));
    expect(actions(await resolveMigration(pool, { dir, version: 2, as: 'applied' }))).toEqual(['mark 2']);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
  });

  test('a new name or directive is no edit', async () => {
    await migrate(pool, { dir: folder({ '1_a.sql': `-- Tables\n${table('a')}` }) });
    const dir = folder({ 'v1.0_renamed.sql': `-- Tables\n-- pgstruct: background\n${table('a')}` });
    expect(actions(await migrate(pool, { dir }))).toEqual([]);
    expect(actions(await rollback(pool, { dir }))).toEqual(['down 1']);
  });

  test('a deleted file is an error until it is forgotten', async () => {
    const dir = three();
    await migrate(pool, { dir });
    rmSync(join(dir, '2_b.sql'));
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_MISSING', /resolve 2 --pending/));
    await resolveMigration(pool, { version: 2, as: 'pending' });
    expect(actions(await migrate(pool, { dir }))).toEqual([]);
    expect(await tables()).toEqual(['a', 'b', 'c']);
  });

  test('namespaces have their own histories, and run in the order given', async () => {
    const core = { namespace: 'core', dir: folder({ '5_a.sql': table('a') }) };
    const up = 'CREATE VIEW v AS TABLE a';
    const plugin = { namespace: "o'plugin", migrations: [{ version: 1, up, down: 'DROP VIEW v' }] };
    expect(actions(await migrate(pool, { namespaces: [core, plugin] }))).toEqual(['up 5', 'up 1']);
    expect(actions(await migrate(pool, plugin))).toEqual([]);
    expect((await migrationStatus(pool)).map((status) => status.namespace)).toEqual(['core', "o'plugin"]);
    const namespaces = [core, plugin].map((line) => ({ ...line, to: 0 }));
    expect(actions(await migrate(pool, { namespaces }))).toEqual(['down 1', 'down 5']);
  });

  test('a conflict in a later namespace stops the earlier ones too', async () => {
    await migrate(pool, { namespace: 'late', migrations: [{ version: 1, up: '' }] });
    const namespaces = [{ dir: three() }, { namespace: 'late', migrations: [] }];
    await expect(migrate(pool, { namespaces })).rejects.toMatchObject({ code: 'MIGRATION_AHEAD', namespace: 'late' });
    expect(await tables()).toEqual([]);
  });

  test("a pool's default timeout does not cut a migration short", async () => {
    const hasty = createPool(url, { timeout: 1 });
    onTestFinished(() => hasty.end());
    const migrations = [{ version: 1, up: 'SELECT pg_sleep(0.05)' }];
    expect(actions(await migrate(hasty, { migrations }))).toEqual(['up 1']);
  });

  test.each<[object, RegExp]>([
    [{}, /Give migrate a dir/],
    [{ migrations: [], dryrun: true }, /"dryrun" is not known.* Did you mean "dryRun"/],
    [{ migrations: [], dryRun: 'no' }, /must be true or false/],
    [{ migrations: [], to: 1.1 }, /must be a version/],
    [{ migrations: [], to: '' }, /must be a version/],
    [{ migrations: [], to: null }, /must be a version/],
    [{ migrations: [{ version: 1 }] }, /has no up/],
    [{ migrations: [{ version: 1, up: '', dwon: '' }] }, /Did you mean "down"/],
    [{ migrations: [{ version: 1, up: '', repair() {} }] }, /no check/],
    [{ dir: 'x', namespaces: [] }, /not beside it/],
    [{ namespaces: [{ migrations: [] }, { migrations: [] }] }, /listed twice/],
  ])('the options %j are refused', async (options, message) => {
    await expect(migrate(pool, options)).rejects.toMatchObject(failure('INVALID_ARGUMENT', message));
  });

  test("the caller's transaction is refused, and stays usable", async () => {
    await transact(pool, async (tx) => {
      await expect(migrate(tx, { dir: three() })).rejects.toThrow(/cannot run inside a transaction/);
      expect(await migrationStatus(tx, { dir: three() })).toMatchObject([{ state: 'behind' }]);
    });
  });
});

describe('rollback', () => {
  test('an older release fails on a database that is ahead, and rolls it back only when asked', async () => {
    await migrate(pool, { dir: three() });
    const dir = folder({ '1_a.sql': table('a') });
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_AHEAD', /down --to 1/));
    await expect(migrate(pool, { dir, to: 2 })).rejects.toMatchObject(failure('MIGRATION_AHEAD'));
    expect(await tables()).toEqual(['a', 'b', 'c']);
    expect(actions(await migrate(pool, { dir, to: 1 }))).toEqual(['down 3', 'down 2']);
    expect(await tables()).toEqual(['a']);
  });

  test('it undoes one by default, or as many as there are', async () => {
    expect(actions(await rollback(pool))).toEqual([]);
    await migrate(pool, { dir: three() });
    expect(actions(await rollback(pool))).toEqual(['down 3']);
    expect(actions(await rollback(pool, { steps: 9 }))).toEqual(['down 2', 'down 1']);
    await expect(rollback(pool, { steps: 0 })).rejects.toThrow(/1 or more/);
    await expect(rollback(pool, { steps: 1, to: 0 })).rejects.toThrow(/not both/);
  });

  test.each([
    ['--- !Up\nCREATE TABLE b ();\n# --- !Down /stop\nDROP TABLE b;', /marked \/stop/],
    ['CREATE TABLE b ();', /no down part/],
    ['CREATE TABLE b ();\n-- DOWN MIGRATION\n-- DROP TABLE b;', /no down part/],
    ['--- !Up\nCREATE TABLE b ();\n--- !Down\n\n', /no down part/],
  ])('%j cannot be undone, and then nothing is', async (content, message) => {
    const dir = writeFiles(three(), { '2_b.sql': content });
    await migrate(pool, { dir });
    await expect(rollback(pool, { dir, to: 0 })).rejects.toMatchObject(failure('MIGRATION_IRREVERSIBLE', message));
    await expect(rollback(pool, { to: 0 })).rejects.toMatchObject(failure('MIGRATION_IRREVERSIBLE'));
    expect(await tables()).toEqual(['a', 'b', 'c']);
  });

  test('a down part with only a comment has nothing to undo', async () => {
    await migrate(pool, { dir: folder({ '1.up.sql': 'SELECT 1', '1.down.sql': '-- nothing' }) });
    expect(actions(await rollback(pool))).toEqual(['down 1']);
  });

  test('a mended down part is used, but not one that belongs to an edited up part', async () => {
    const dir = folder({ '1.sql': table('a').replace('DROP', 'DORP'), '2.sql': table('b') });
    await migrate(pool, { dir });
    writeFiles(dir, { '2.sql': table('other') });
    await expect(rollback(pool, { dir, to: 0 })).rejects.toThrow(/1\.sql:4:1: syntax error/);
    expect([await tables(), await history()]).toEqual([['a'], ['1']]);
    await rollback(pool, { dir: writeFiles(dir, { '1.sql': table('a') }) });
    expect(await tables()).toEqual([]);
  });
});

describe('baseline', () => {
  test('it records without running, once', async () => {
    const dir = three();
    expect(actions(await baseline(pool, { dir, to: 2 }))).toEqual(['mark 1', 'mark 2']);
    expect(actions(await baseline(pool, { dir, to: 2 }))).toEqual([]);
    await expect(baseline(pool, { dir, to: 3 })).rejects.toMatchObject(failure('HISTORY_NOT_EMPTY'));
    await expect(baseline(pool, { dir, to: 7 })).rejects.toMatchObject(failure('UNKNOWN_VERSION'));
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
    expect(await tables()).toEqual(['c']);
  });
});

describe('migrationStatus', () => {
  test('it says behind, equal or ahead, with times that no session setting shifts', async () => {
    const dir = three();
    const client = await connect();
    await client.query("SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kathmandu'");
    expect(await migrationStatus(client, { dir })).toMatchObject([
      { state: 'behind', version: undefined, applied: [] },
    ]);

    await migrate(client, { dir, to: 1 });
    const [appliedAt] = await column('SELECT applied_at FROM pgstruct_migrations');
    expect(await migrationStatus(client, { dir })).toEqual([
      {
        namespace: 'default',
        state: 'behind',
        version: '1',
        applied: [{ version: '1', name: 'a', appliedAt, durationMs: expect.any(Number), repaired: [] }],
        pending: [
          { version: '2', name: 'b' },
          { version: '3', name: 'c' },
        ],
        missing: [],
        changed: [],
        dirty: [],
        running: [],
      },
    ]);

    await migrate(client, { dir });
    expect(await migrationStatus(client, { dir })).toMatchObject([{ state: 'equal', version: '3', pending: [] }]);
    expect(await migrationStatus(client, { dir: folder({ '1_a.sql': table('z') }) })).toMatchObject([
      { state: 'ahead', missing: [{ version: '2' }, { version: '3' }], changed: [{ version: '1' }] },
    ]);
  });
});
