import { migrate, migrationStatus } from 'pgstruct/migrate';
import { expect, onTestFinished, test } from 'vitest';
import { actions, folder, useEmptyDatabase } from './setup.js';

const { pool, column } = useEmptyDatabase();
const DUMP = "-- A dump\nCREATE TABLE public.a (t text);\nINSERT INTO public.a VALUES ('a\r\nb\nc\rd'), ($$e\r\n$$);\n";

test.each([
  ['1.snapshot.sql', DUMP],
  ['1.snapshot.sql', DUMP.replaceAll('\n', '\r\n')],
  ['1.snapshot.sql', Buffer.from(`\ufeff${DUMP}`, 'utf16le')],
  ['1.snapshot.sql', `-- Added by hand\r\n${DUMP}`],
  ['1_dump.sql', DUMP],
  ['1_dump.sql', `# It's a dump\n${DUMP}`.replaceAll('\n', '\r\n')],
])('a carriage return in the data of %s is kept (%#)', async (name, content) => {
  await migrate(pool, { dir: folder({ [name]: content }) });
  expect(await column('SELECT t FROM a')).toEqual(['a\r\nb\nc\rd', 'e\r\n']);
});

test('in a migration with mixed line ends, those in strings are line ends too', async () => {
  await migrate(pool, { dir: folder({ '1.sql': "-- One\r\n-- Two\n\nCREATE TABLE a AS SELECT 'a\r\nb' AS t;\n" }) });
  expect(await column('SELECT t FROM a')).toEqual(['a\nb']);
});

test.each([
  ['1.snapshot.sql', 'app', 'CREATE SCHEMA app', 'snapshot 1'],
  ['1.snapshot.sql', 'My "App"', 'CREATE SCHEMA "My ""App"""', 'snapshot 1'],
  ['1_a.sql', 'app', 'create schema APP authorization pg_monitor', 'up 1'],
])("%s may make the history's schema, %s", async (name, schema, create, action) => {
  const quoted = `"${schema.replaceAll('"', '""')}"`;
  onTestFinished(async () => void (await pool.query(`DROP SCHEMA ${quoted} CASCADE`)));
  const sql = `SELECT pg_catalog.set_config('search_path', '', false);\n${create};\nCREATE TABLE ${quoted}.a ();`;
  const options = { dir: folder({ [name]: sql }), table: `${schema}.history` };
  expect(actions(await migrate(pool, options))).toEqual([action]);
  expect(await migrationStatus(pool, options)).toMatchObject([{ state: 'equal' }]);
  expect(await column(`SELECT nspowner = 'pg_monitor'::regrole FROM pg_namespace WHERE nspname = '${schema}'`)).toEqual(
    [create.includes('authorization')],
  );
});

test('any other schema that exists is still an error', async () => {
  const run = migrate(pool, { dir: folder({ '1.sql': 'CREATE SCHEMA public' }), table: 'history' });
  await expect(run).rejects.toMatchObject({ cause: { code: '42P06' } });
});
