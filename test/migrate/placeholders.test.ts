import { migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { pgstructHere } from '../cli/run.js';
import { failure } from './helpers.js';
import { actions, folder, useEmptyDatabase } from './setup.js';

const { pool, url, column, tables } = useEmptyDatabase();

/** Writes `<name>` as Flyway's placeholder of that name. */
const flyway = (sql: string) => sql.replace(/<([\w:]+)>/g, (_, name) => `$\{${name}}`);

test("Flyway's own placeholders are filled in", async () => {
  const sql = `CREATE TABLE <flyway:defaultSchema>.t AS SELECT '<flyway:user>' = current_user AND '<flyway:database>' = current_database()
    AND '<flyway:timestamp>'::timestamp = date_trunc('second', localtimestamp) AS ok, '<flyway:filename> <flyway:table>' AS names`;
  await migrate(pool, { dir: folder({ 'V1__a.sql': flyway(sql) }) });
  expect((await pool.query('TABLE t')).rows).toEqual([{ ok: true, names: 'V1__a.sql pgstruct_migrations' }]);
});

test('the others come from --placeholder, and nothing runs while one has no value', async () => {
  const dir = folder({
    'V1__a.sql': 'CREATE TABLE a ()',
    'V2__b.sql': flyway(`CREATE TABLE <name> -- <note>\nAS SELECT $$ <Text>$$ AS v`),
  });
  const up = (...values: string[]) =>
    pgstructHere(['migrate', 'up', '--dir', dir, '--url', url, ...values.flatMap((value) => ['--placeholder', value])]);
  expect(await up('name=b')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/b\.sql:2:14: .*--placeholder Text=VALUE/),
  });
  expect(await up('name')).toMatchObject({ code: 2 });
  expect(await tables()).toEqual([]);
  expect(await up('name=b', flyway('text=x=$&<name>'), 'note=\nboom')).toMatchObject({ code: 0 });
  expect(await column('SELECT v FROM b')).toEqual([flyway(' x=$&<name>')]);
});

test('the history keeps no value, so an applied file does not depend on one', async () => {
  const dir = folder({ 'V1__a.sql': flyway('CREATE TABLE <name> ()'), 'U1__a.sql': flyway('DROP TABLE <name>') });
  await migrate(pool, { dir, placeholders: { name: 'a' } });
  expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', changed: [] }]);
  await expect(rollback(pool)).rejects.toMatchObject(failure('MIGRATION_IRREVERSIBLE'));
  await rollback(pool, { dir, placeholders: { name: 'a' } });
  expect(await tables()).toEqual([]);
});

test('a repeatable migration runs again for a new value, and every time if it holds the time', async () => {
  const dir = folder({
    'R__always.sql': flyway('-- <flyway:timestamp>\nSELECT 1'),
    'R__view.sql': flyway('CREATE OR REPLACE VIEW v AS SELECT <n> AS n'),
  });
  const run = async (n: string) => actions(await migrate(pool, { dir, placeholders: { n } }));
  expect(await run('1')).toEqual(['up R__always', 'up R__view']);
  expect(await run('1')).toEqual(['up R__always']);
  expect(await run('2')).toEqual(['up R__always', 'up R__view']);
  expect(await column('TABLE v')).toEqual([2]);
  expect(await migrationStatus(pool, { dir, placeholders: { n: '2' } })).toMatchObject([{ state: 'equal' }]);
});

test("a file that is not Flyway's keeps its text", async () => {
  const dir = folder({ '1_a.sql': flyway(`CREATE TABLE t AS SELECT '<a> <flyway:user>' AS v`) });
  await migrate(pool, { dir, placeholders: { a: 'b' } });
  expect(await column('TABLE t')).toEqual([flyway('<a> <flyway:user>')]);
});
