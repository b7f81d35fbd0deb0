import { baseline, migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { createTestDatabase } from 'pgstruct/testing';
import { beforeEach, describe, expect, inject, test } from 'vitest';
import { pgstructHere } from '../cli/run.js';
import { catchWarnings, failure } from './helpers.js';
import { actions, folder, useEmptyDatabase } from './setup.js';

const { pool, url, column, newPool, connect } = useEmptyDatabase();

const dbmate = (name: string) => `-- migrate:up\nCREATE TABLE ${name} ();\n-- migrate:down\nDROP TABLE ${name};\n`;
const FILES = { '1_users.sql': dbmate('users'), '2_posts.sql': dbmate('posts') };
const IN_APP = `CREATE SCHEMA app; CREATE TABLE app.users (); CREATE TABLE app.schema_migrations AS SELECT '1' AS version`;

const withQuery = (query: string) => `${url}${url.includes('?') ? '&' : '?'}${query}`;
const poolWith = (query: string) => newPool({ connectionString: withQuery(query) });
const schemasOf = (table: string) => column(`SELECT schemaname FROM pg_tables WHERE tablename = '${table}'`);
/** The piece of a URL that a message advises. */
const advised = (message: string) => /add (options=\S+) to the URL/.exec(message)?.[1] as string;

beforeEach(() => pool.query('DROP SCHEMA IF EXISTS app, "My App" CASCADE'));

test.for(['search_path=app', 'search_path=app,%20public', 'schema=app', 'currentSchema=app', ''])(
  'a takeover of the schema app with "?%s" stops, and goes there once the advice is followed',
  async (query) => {
    await pool.query(IN_APP);
    const dir = folder(FILES);
    const run = (command: string, more = '') =>
      pgstructHere(['migrate', command, '--dir', dir, '--url', withQuery(query + more)]);
    const stopped = await run('baseline');
    expect([stopped.code, await schemasOf('pgstruct_migrations')]).toEqual([4, []]);
    for (const command of ['baseline', 'up'])
      expect(await run(command, `&${advised(stopped.stderr)}`)).toMatchObject({ code: 0 });
    expect([await schemasOf('posts'), await schemasOf('pgstruct_migrations')]).toEqual([['app'], ['app']]);
  },
);

test('on a new database the command stops too, and the advice creates the schema', async () => {
  const dir = folder(FILES);
  const { code, stderr } = await pgstructHere(['migrate', 'up', '--dir', dir, '--url', withQuery('schema=My%20App')]);
  expect([code, await schemasOf('users')]).toEqual([4, []]);
  await migrate(poolWith(`schema=My%20App&${advised(stderr)}`), { dir });
  expect(await schemasOf('users')).toEqual(['My App']);
});

test("migrate in code stops on a new database if the URL's schema exists", async () => {
  await pool.query('CREATE SCHEMA app');
  await expect(migrate(poolWith('schema=app'), { dir: folder(FILES) })).rejects.toMatchObject(failure('WRONG_SCHEMA'));
});

test("a test database, which lacks the URL's schema, has its tables where its pool finds them", async () => {
  const warnings = catchWarnings();
  const options = { url: withQuery('schema=absent'), prefix: inject('server').databasePrefix };
  await using database = await createTestDatabase({ ...options, migrations: { dir: folder(FILES) } });
  expect((await database.pool.query('TABLE posts')).rows).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining('new tables go to public')]);
});

describe.for(['schema=app', ''])('after a baseline of the schema app, with "?%s"', (query) => {
  const run = (dir: string, command: string) =>
    pgstructHere(['migrate', command, '--dir', dir, '--url', withQuery(query)]);

  test.for(['CREATE TABLE IF NOT EXISTS app.posts ()', 'SET search_path = app; CREATE TABLE posts ()'])(
    '"%s" chooses its own schema, and runs',
    async (sql) => {
      await pool.query(IN_APP);
      const dir = folder({ ...FILES, '2_posts.sql': sql });
      for (const command of ['baseline', 'up']) expect(await run(dir, command)).toMatchObject({ code: 0 });
      expect(await schemasOf('posts')).toEqual(['app']);
    },
  );

  test.for(['CREATE OR REPLACE VIEW v AS TABLE app.users', 'CREATE TYPE mood AS ENUM ()'])(
    '"%s" is stopped',
    async (sql) => {
      const dir = folder({ ...FILES, '2_posts.sql': sql });
      await baseline(pool, { dir, to: 1 });
      await pool.query(IN_APP);
      expect(await run(dir, 'up')).toMatchObject({ code: 4 });
    },
  );
});

test.for(['ALTER TABLE users RENAME TO accounts', 'DROP TABLE users'])(
  'after "%s", another schema\'s table of that name means nothing',
  async (sql) => {
    await pool.query('CREATE TABLE users (); CREATE SCHEMA app; CREATE TABLE app.users ()');
    const dir = folder({ ...FILES, '2_posts.sql': sql, '3_tags.sql': dbmate('tags') });
    await baseline(pool, { dir, to: 1 });
    await migrate(pool, { dir, to: 2 });
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 3']);
  },
);

test("Flyway's default schema follows the search path, and a placeholder of the user's does not", async () => {
  await pool.query(IN_APP);
  const dirWith = (name: string) => folder({ 'V1__users.sql': `CREATE TABLE \${${name}}.users ()` });
  const stopped = baseline(pool, { dir: dirWith('flyway:defaultSchema'), to: 1 });
  await expect(stopped).rejects.toMatchObject(failure('WRONG_SCHEMA', 'app.users'));
  catchWarnings();
  const options = { dir: dirWith('home'), to: 1, placeholders: { home: 'app' } };
  expect(actions(await baseline(poolWith('currentSchema=app'), options))).toEqual(['mark 1']);
});

test.for(['schema=public', 'search_path=public,extensions', 'search_path=%22$user%22,public'])(
  '"?%s" agrees with the search path, and changes nothing',
  async (query) => {
    const warnings = catchWarnings();
    await migrate(poolWith(query), { dir: folder(FILES) });
    expect([await schemasOf('users'), warnings]).toEqual([['public'], []]);
  },
);

describe('a history that an earlier release stored in public under such a URL', () => {
  test('goes on there with a warning, if it ran every migration itself', async () => {
    const [dir, warnings, db] = [folder(FILES), catchWarnings(), poolWith('schema=app')];
    await migrate(pool, { dir, to: 1 });
    expect(actions(await migrate(db, { dir }))).toEqual(['up 2']);
    expect(actions(await rollback(db, { dir }))).toEqual(['down 2']);
    expect(warnings).toEqual([expect.stringContaining('new tables go to public')]);
  });

  test('is found after a baseline, and runs nothing until the search path is right', async () => {
    const dir = folder(FILES);
    await baseline(pool, { dir, to: 1 });
    await pool.query(IN_APP);
    const db = poolWith('search_path=app');
    expect(await migrationStatus(db, { dir })).toMatchObject([{ version: '1' }]);
    const stop = failure('WRONG_SCHEMA', '--table public.pgstruct_migrations');
    for (const each of [db, await connect()]) await expect(migrate(each, { dir })).rejects.toMatchObject(stop);
    await migrate(poolWith('options=-c%20search_path%3Dapp'), { dir, table: 'public.pgstruct_migrations' });
    expect(await schemasOf('posts')).toEqual(['app']);
  });
});

test.for([
  'CREATE TABLE app.users ()',
  'SET search_path = app; CREATE TABLE users ()',
  'CREATE TABLE users (); ALTER TABLE users SET SCHEMA app',
  'CREATE TABLE users (); CREATE TABLE IF NOT EXISTS "Here" ()',
])('a baseline of "%s" is no sign of another search path', async (sql) => {
  await pool.query(`${IN_APP}; CREATE TABLE "Here" ()`);
  const dir = folder({ ...FILES, '1_users.sql': sql });
  await baseline(pool, { dir });
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 2']);
});
