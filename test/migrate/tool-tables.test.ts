import { migrate } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { pgstructHere } from '../cli/run.js';
import { actions, folder, useEmptyDatabase } from './setup.js';

const { pool, url } = useEmptyDatabase();

test("a file that needs its tool's table fails with advice that works", async () => {
  const dir = folder({
    '1_a.sql': '-- migrate:up\nGRANT SELECT ON public.schema_migrations TO PUBLIC;\n-- migrate:down\n',
  });
  const { code, message } = await migrate(pool, { dir }).catch((error) => error);
  expect(code).toBe('MIGRATION_FAILED');
  await pool.query(/CREATE TABLE .*\)/.exec(message)?.[0] as string);
  expect(actions(await migrate(pool, { dir }))).toEqual(['up 1']);
});

test('another missing table gets no such advice', async () => {
  const { message } = await migrate(pool, { dir: folder({ '1.sql': 'TABLE bird_migrations' }) }).catch(
    (error) => error,
  );
  expect(message).toMatch(/rolled back\.$/);
});

test("generate leaves out other tools' tables unless they are named, and keeps those that only look like one", async () => {
  await pool.query(`
    CREATE TABLE schema_migrations (version text);
    CREATE TABLE "SequelizeMeta" (name text);
    CREATE TABLE migrations (id int, "timestamp" int8, name text);
    CREATE TABLE app_migrations (version int8, dirty bool);
    CREATE TABLE schema_version (installed_rank int, version text, description text, type text, checksum int, success bool);
    CREATE TABLE bird_migrations (id int, version int, species text);
    CREATE TABLE changelog (id int, notes text);
    CREATE TABLE tokens (id int, hash text, created_at date)`);
  const generated = async (...names: string[]) =>
    (await pgstructHere(['generate', ...names, '--url', url])).stdout.match(/(?<=@Table\(')\w+/g);
  expect(await generated()).toEqual(['bird_migrations', 'changelog', 'tokens']);
  expect(await generated('schema_migrations')).toEqual(['schema_migrations']);
});
