import { createHash } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { baseline, migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { describe, expect, test } from 'vitest';
import { catchWarnings, failure } from './helpers.js';
import { actions, type Files, folder, table, useEmptyDatabase } from './setup.js';

const { pool, column, tables, history } = useEmptyDatabase();
const UP = 'CREATE TABLE a ();\n';
const DOWN = 'DROP TABLE a;\n';
const TERN = '---- create above / drop below ----\n';
const VERBATIM = '-- pgstruct: verbatim\n';

/** A dry run refuses all that a real one refuses before it begins. */
const plan = async (files: Files) => actions(await migrate(pool, { dir: folder(files), dryRun: true }));

describe('dividers', () => {
  test.each([
    `-- // create a\n${UP}-- //@UNDO\n${DOWN}`,
    `-- +micrate Up\n${UP}-- +micrate Down\n${DOWN}`,
    `-- rambler up\n${UP}-- rambler down\n${DOWN}`,
    `-- Up\n${UP}-- Down Migration\n-- Drop the table again.\n${DOWN}`,
  ])('%j is divided', async (sql) => {
    await migrate(pool, { dir: folder({ '1_a.sql': sql }) });
    expect(await tables()).toEqual(['a']);
    await rollback(pool);
    expect(await tables()).toEqual([]);
  });

  test.each([
    '-- Down',
    '-- DOWN:',
    '--undo',
    '-- ==== ROLLBACK ====',
    '-- Roll back',
    '-- [revert]',
    '-- @down',
    '-- #Downgrade',
    '-- migrate: down',
    '-- migrateDown',
    '-- +somebird Down',
    '-- sometool:down',
    '-- Rollback script',
    '-- Down migration: removes the table',
    '-- DOWN (by hand only)',
    '-- Back out',
    '-- Reversal',
    '-- Uninstall',
    '-- sometool down',
    '-- Rollback: removes the table',
    '-- To undo this migration, run:',
    '/* down */',
    '/*\n * UNDO\n */',
    '-- +goose Dwon',
    '-- migrate:donw',
    '-- create above, drop below',
  ])('%j with SQL after it is refused, and nothing runs', async (divider) => {
    const dir = folder({ '1_first.sql': table('first'), '2_a.sql': `${UP}${divider}\n${DOWN}` });
    await expect(migrate(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_INVALID', /2_a\.sql:2:1: /));
    expect(await tables()).toEqual([]);
  });

  test.each([
    `-- sometool up\n${UP}-- sometool down\n${DOWN}`,
    `--- !Up\n${UP}-- Undo\n${DOWN}`,
    `-- Rollback:\n-- ${DOWN}${UP}`,
    `-- Adds a\n-- Down migration\n-- ${DOWN}${UP}`,
    `-- Up migration: adds a\n-- Down migration: ${DOWN}${UP}`,
    `CREATE TABLE b ();\n-- Down migration\n-- DROP TABLE b;\n${UP}`,
    `CREATE TABLE b ();\n-- Down migration\n-- DROP TABLE b\n${UP}`,
    'ALTER TABLE a ADD COLUMN "B" int;\n-- sometool undo\nALTER TABLE a DROP COLUMN IF EXISTS "B";',
    'CREATE UNIQUE INDEX IF NOT EXISTS i ON a (x);\n-- In case of a rollback\nDROP INDEX public.j, public.i;',
    `-- Adds a\n--- !Down\n-- ${DOWN}${UP}`,
    `-- Adds a\n-- //@UNDO\n${UP}`,
    `-- Down migration\n${DOWN}-- Up migration\n${UP}`,
    `${UP}-- rambler up\nSELECT 1;`,
    `-- Up\n${UP}-- Down\n${DOWN}-- Up\nCREATE TABLE b ();`,
    `CREATE TABLE a ()\n--> statement-breakpoint\n-- Undo 001\n${DOWN}`,
  ])('%j is refused', async (sql) => {
    await expect(plan({ '1.sql': sql })).rejects.toMatchObject(failure('MIGRATION_INVALID', /1\.sql:\d:1: /));
  });

  test.each([DOWN, 'DELETE FROM b;'])('one on the line of the last statement is refused before %j', async (down) => {
    const run = plan({ '1.sql': `${UP.trim()} -- Down\n${down}` });
    await expect(run).rejects.toMatchObject(failure('MIGRATION_INVALID', /1\.sql:1:20: /));
  });

  test('SQL in code is held to the same', async () => {
    const migrations = [{ version: 1, up: `${UP}-- Down\n${DOWN}` }];
    await expect(migrate(pool, { migrations })).rejects.toMatchObject(failure('MIGRATION_INVALID', 'down part'));
  });

  test.each<Files>([
    { '1.sql': `${UP}-- Down\n-- ${DOWN}` },
    { '1.sql': `${UP}-- round down\nSELECT 1;\n-- Undo the damage of the last release\nSELECT 2;` },
    { '1.sql': `-- Rollback: ${DOWN}${UP}` },
    { '1.sql': `${UP}CREATE TABLE helper ();\n-- Tear down the helper\nDROP TABLE helper;` },
    { '1.sql': `CREATE TEMP TABLE a ();\n-- Tear down the helper\n${DOWN}` },
    { '1.sql': `${UP}UPDATE b SET x = 1 FROM a;\n-- No need to undo it now\n${DOWN}` },
    { '1.sql': `${UP}-- Undo the last release\nDROP TABLE b;` },
    { '1.sql': `BEGIN;\n-- ROLLBACK;\n${UP}-- Undo:\n-- ${DOWN}COMMIT;` },
    { '1.sql': 'SELECT 1; -- up\nSELECT 2; -- down\nSELECT 3,\n-- down\n4;' },
    { 'V1__a.sql': `-- Rollback:\n-- ${DOWN}${UP}` },
    { '1.sql': `${VERBATIM}${UP}-- Revert\nSELECT 1;` },
    { '1.sql': `${table('a')}-- Undo\nSELECT 1;` },
  ])('%j has no divider to doubt', async (files) => {
    expect(await plan(files)).toEqual(['up 1']);
  });
});

describe('a history from before a comment had a meaning', () => {
  test.each([
    `${UP}-- //@UNDO\nSELECT 1;`,
    `-- +micrate Up\n${UP}-- +micrate Down\nSELECT 1;`,
    `${UP}-- rambler up\nSELECT 1;`,
    `${UP}-- DOWN:\nSELECT 1;`,
    `-- no-transaction\n${UP}SELECT 1;`,
    "-- +goose ENVSUB ON\nSELECT '$HOME';",
    "SELECT 'a\r\nb';\nSELECT 1;",
  ])('stays valid for %j', async (sql) => {
    await baseline(pool, { migrations: [{ version: 1, up: () => {} }], to: 1 });
    const checksum = createHash('sha256').update(sql.replaceAll('\r', '')).digest('hex');
    await pool.query('UPDATE pgstruct_migrations SET checksum = $1', [checksum]);
    expect(await plan({ '1.sql': sql, '2.sql': table('b') })).toEqual(['up 2']);
    await expect(plan({ '1.sql': `SELECT 0;${sql}` })).rejects.toMatchObject(failure('MIGRATION_CHANGED'));
  });

  test('the directive that overrules a doubt is no edit', async () => {
    await migrate(pool, { dir: folder({ '1.sql': table('a') }) });
    const dir = folder({ '1.sql': VERBATIM + table('a') });
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal', changed: [] }]);
  });
});

describe('templates', () => {
  const variable = (name: string) => `$\{${name}}`;
  const store = (text: string) => `CREATE TABLE t AS SELECT '${text}' AS v;\n`;
  const goose = (sql: string) => `-- +goose Up\n${sql}`;

  test.each<[string, Files]>([
    ['tern', { '1_a.sql': store('{{.url}}'), '2_b.sql': `${UP}${TERN}${DOWN}` }],
    ['tern', { '1_a.sql': store('{{ env "URL" }}'), 'tern.conf': '' }],
    ['tern', { '001_a.sql': UP, '002_b.sql': store('{{ env "URL" }}'), '003_c.sql': UP + TERN }],
    ['tern', { '1_a.sql': store('{{ "a" | upper }}') + TERN }],
    ['tern', { '1_a.sql': store('{{ default "a" .b }}') + TERN }],
    ['goose', { '1_a.sql': goose(`-- +goose ENVSUB ON\n${store(variable('HOME'))}`) }],
    ['goose', { '1_a.sql': goose(`-- +goose ENVSUB ON\n${store('$HOME')}`) }],
    ['goose', { '1_a.sql': goose("DO $$ BEGIN\n-- +goose ENVSUB ON\nPERFORM '$HOME';\nEND $$;") }],
    ['Flyway', { 'V1__a.sql': store(variable('owner')) }],
  ])("%s's are refused in %j", async (tool, files) => {
    await expect(plan(files)).rejects.toMatchObject(failure('MIGRATION_INVALID', `${tool}'s templates`));
  });

  test.each<[string, (text: string) => Files]>([
    ['{{.url}}', (text) => ({ '1.sql': store(text) })],
    ['{{.url}}', (text) => ({ '001_a.sql': UP, '002_b.sql': store(text) })],
    ['{{.url}}', (text) => ({ '1.sql': VERBATIM + store(text) + TERN })],
    ['{{1,2},{a b,"c"}} {{ name }}', (text) => ({ '1.sql': store(text) + TERN })],
    [
      '$HOME',
      (text) => ({ '1.sql': goose(`-- +goose ENVSUB ON\nDO $x$BEGIN END$x$;\n-- +goose ENVSUB OFF\n${store(text)}`) }),
    ],
    [variable('a'), (text) => ({ 'V1__a.sql': store(text), 'V1__a.sql.conf': 'placeholderReplacement=false' })],
    ['b', (text) => ({ 'V1__a.sql': `-- ${variable('a')}\n${store(text)}` })],
  ])('%j is data where no tool would expand it', async (text, files) => {
    await migrate(pool, { dir: folder(files(text)) });
    expect(await column('SELECT v FROM t')).toEqual([text]);
  });

  test('one in a down part is run neither from the file nor from the history', async () => {
    const dir = folder({ '1.sql': UP + TERN + store('{{.url}}') });
    await migrate(pool, { dir });
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ changed: [] }]);
    await expect(rollback(pool, { dir })).rejects.toMatchObject(failure('MIGRATION_INVALID', 'templates'));
    await expect(rollback(pool)).rejects.toMatchObject(failure('MIGRATION_IRREVERSIBLE'));
    expect(await history()).toEqual(['1']);
  });
});

describe('names that say which way a file goes', () => {
  test.each([
    ['001.do.a.sql', '001.undo.a.sql'],
    ['001.do.a.sql', '001.undo.drop-it.sql'],
    ['1-a-up.sql', '1-a-down.sql'],
    ['1_a.sql', '1_a_rollback.sql'],
    ['1_a.sql', '1_a.undo.sql'],
    ['1_up_a.sql', '1_DOWN_a.sql'],
    ['V1__a.sql', 'U1__drop_it.sql'],
  ])('%s and %s are a pair', async (up, down) => {
    const { steps } = await migrate(pool, { dir: folder({ [up]: UP, [down]: DOWN }) });
    expect([steps, await tables()]).toMatchObject([[{ version: '1', name: 'a' }], ['a']]);
    await rollback(pool);
    expect(await tables()).toEqual([]);
  });

  test('the same words in ordinary names are only words', async () => {
    const names = ['1_scale-up.sql', '2_scale-down.sql', '3_undo_log.sql', '4_rollback.sql'];
    const files = Object.fromEntries(names.map((name) => [name, 'SELECT 1']));
    expect(await plan(files)).toEqual(['up 1', 'up 2', 'up 3', 'up 4']);
  });

  test.each([
    ['1_scale_up.up.sql', '2_scale_down.up.sql'],
    ['V1__flag_apply.sql', 'V2__flag_revert.sql'],
    ['forward-1-scale-up.sql', 'forward-2-scale-down.sql'],
  ])('so they are in %s and %s, whose form says which way they go', async (one, other) => {
    expect(await plan({ [one]: UP, [other]: DOWN })).toEqual(['up 1', 'up 2']);
  });

  test.each<[Files, RegExp]>([
    [{ '001.do.a.sql': UP, '002.undo.a.sql': DOWN }, /002\.undo\.a\.sql:1:1: its name says that it undoes/],
    [{ '1-a-up.sql': UP, '2-a-down.sql': DOWN }, /2-a-down\.sql:1:1: its name says/],
    [{ '1-a-up.sql': UP, '1-a-down.sql': DOWN, '2-b-down.sql': 'SELECT 1' }, /2-b-down\.sql:1:1: its name says/],
    [{ '1-a-up.sql': UP, '1-b-down.sql': DOWN }, /both have version 1\. If one undoes the other/],
    [{ '1_a.up.sql': `${UP}-- //@UNDO\n${DOWN}`, '1_a.down.sql': DOWN }, /has a down part, and .* is another/],
    [{ 'U1__a.sql': DOWN }, /no file applies/],
  ])('%j is refused', async (files, message) => {
    await expect(plan(files)).rejects.toMatchObject(failure('MIGRATION_INVALID', message));
  });
});

describe('what is passed over', () => {
  test.each([
    '2_b.js',
    '20240101_b.go',
    'V2__b.java',
    '2_b.psql',
    '2_b.sql.txt',
    '2_b',
    'more/2_b.sql',
    'more/deeper/seed.sql',
    'postgres/more/2_b.sql',
    '2_b/migration.ts',
  ])('%s is named in a warning, once', async (name) => {
    const warnings = catchWarnings();
    const dir = folder({ '1_a.sql': UP, [name]: 'SELECT 1/0' });
    expect(actions(await migrate(pool, { dir, dryRun: true }))).toEqual(['up 1']);
    await migrationStatus(pool, { dir });
    expect(warnings).toEqual([expect.stringContaining(name)]);
  });

  test.each([
    'migrations/1_a.sql',
    'migration/V1__a.sql',
    'migrations/1_a/migration.sql',
    'mysql/1_a.sql',
    '1_a/up.ts',
  ])('a folder that has only %s is said to have no migrations', async (name) => {
    const warnings = catchWarnings();
    expect(await plan({ [name]: UP })).toEqual([]);
    expect(warnings).toEqual([expect.stringMatching(new RegExp(`no migrations in .*\n- .*${name}`))]);
  });

  test('a circle of links ends', async () => {
    const warnings = catchWarnings();
    const dir = folder({ '1_a.sql': UP });
    symlinkSync(dir, join(dir, 'again'));
    expect(actions(await migrate(pool, { dir, dryRun: true }))).toEqual(['up 1']);
    expect(warnings).toEqual([expect.stringContaining('again/1_a.sql')]);
  });

  test('there is no warning for notes, other engines, or the module of a migration in code', async () => {
    const warnings = catchWarnings();
    const around = ['1_a.md', '1_a.sql~', '1_a.mysql.sql', 'sqlite/1_a.sql', 'index.ts', 'meta/1.json', '2_b.ts'];
    const dir = folder({ '1_a.sql': UP, ...Object.fromEntries(around.map((name) => [name, ''])) });
    expect(actions(await migrate(pool, { dir, migrations: [{ version: 2, up: () => {} }] }))).toEqual(['up 1', 'up 2']);
    expect(warnings).toEqual([]);
  });
});
