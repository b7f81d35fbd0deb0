import { baseline, migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { describe, expect, test } from 'vitest';
import { failure } from './helpers.js';
import { actions, type Files, folder, useEmptyDatabase, writeFiles } from './setup.js';

const { pool, column, tables, history } = useEmptyDatabase();

test.for(['1_user.down.sql', '001_drop_them.down.sql'])('1_users.up.sql and %s are a pair', async (down) => {
  const dir = folder({ '1_users.up.sql': 'CREATE TABLE users ()', [down]: 'DROP TABLE users' });
  expect((await migrate(pool, { dir })).steps).toMatchObject([{ version: '1', name: 'users' }]);
  await rollback(pool);
  expect(await tables()).toEqual([]);
});

describe("Drizzle's journal, with a higher number before a lower one", () => {
  const TAGS = ['0000_log', '0002_b', '0001_a', '0003_c'];
  const journal = (tags: string[]) => ({
    'meta/_journal.json': JSON.stringify({ entries: tags.map((tag, idx) => ({ idx, when: 1000 + idx, tag })) }),
  });
  const log = (entry: string) => `INSERT INTO log (entry) VALUES ('${entry}')`;
  const FILES = {
    '0000_log.sql': 'CREATE TABLE log (id serial, entry text)',
    '0001_a.sql': log('a'),
    '0001_a.down.sql': log('not a'),
    '0002_b.sql': log('b'),
    '0003_c.sql': log('c'),
  };
  const logged = () => column('SELECT entry FROM log ORDER BY id');

  test('gives the order, also from one run to the next', async () => {
    const dir = folder({ ...FILES, ...journal(TAGS) });
    await migrate(pool, { dir, to: 2 });
    await migrate(pool, { dir, to: '2.1' });
    await rollback(pool, { dir });
    await migrate(pool, { dir });
    expect(await logged()).toEqual(['b', 'a', 'not a', 'a', 'c']);
    expect(await history()).toEqual(['0', '2', '2.1', '3']);
  });

  test('tells a takeover that the lower one is still pending', async () => {
    await pool.query(`${FILES['0000_log.sql']}; CREATE TABLE __drizzle_migrations (id serial, hash text, created_at int8);
      INSERT INTO __drizzle_migrations (hash, created_at) VALUES ('', 1000), ('', 1001)`);
    const dir = folder({ ...FILES, ...journal(TAGS) });
    await baseline(pool, { dir });
    await migrate(pool, { dir });
    expect(await logged()).toEqual(['a', 'c']);
  });

  test('still fits a history that has the numbers of the files', async () => {
    const dir = folder({ ...FILES, ...journal(TAGS.toSorted()) });
    await migrate(pool, { dir, to: 2 });
    writeFiles(dir, journal(TAGS));
    expect(await migrationStatus(pool, { dir })).toMatchObject([
      { missing: [], changed: [], pending: [{ name: 'c' }] },
    ]);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
  });
});

describe('a blank down part', () => {
  const UP = 'CREATE TABLE a ();\n';

  test.for<Files>([
    { '1_a.sql': `-- migrate:up\n${UP}-- migrate:down\n` },
    { '1_a.sql': `-- +goose Up\n${UP}-- +goose Down` },
    { '1_a.sql': `-- +migrate Up\n${UP}-- +migrate Down\n\n` },
    { '1_a.up.sql': UP, '1_a.down.sql': '' },
  ])('of %j does nothing, as in its own tool', async (files) => {
    const dir = folder(files);
    await migrate(pool, { dir });
    expect(actions(await rollback(pool))).toEqual(['down 1']);
    expect([await tables(), await history()]).toEqual([['a'], []]);

    // Earlier releases stored no down SQL for it.
    await baseline(pool, { dir, to: 1 });
    await pool.query('UPDATE pgstruct_migrations SET down_sql = NULL');
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', changed: [] }]);
    expect(actions(await rollback(pool, { dir }))).toEqual(['down 1']);
  });

  test.for<Files>([{ '1_a.up.sql': `--- !Up\n${UP}`, '1_a.down.sql': '--- !Down\n' }, { '1_a.up.sql': UP }])(
    'of %j, which no tool wrote, still cannot be undone',
    async (files) => {
      const dir = folder(files);
      await migrate(pool, { dir });
      await expect(rollback(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_IRREVERSIBLE'));
    },
  );
});
