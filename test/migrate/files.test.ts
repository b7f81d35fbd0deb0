import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { describe, expect, test } from 'vitest';
import { actions, type Files, folder, table, useEmptyDatabase } from './setup.js';

const { pool, column, tables } = useEmptyDatabase();
const UP = 'CREATE TABLE a ();\n';
const DOWN = 'DROP TABLE a;\n';
const WRONG = 'this is not for PostgreSQL';

describe('conventions', () => {
  test.each<[string, Files]>([
    ['tern', { '001_a.sql': `${UP}\n---- create above / drop below ----\n\n${DOWN}` }],
    ['!Up and !Down', { '1-a.sql': `--- !Up\n${UP}--- !Down\n${DOWN}` }],
    ['the same after #', { '1.sql': `# It's the first\n\n# --- !Up\n${UP}\n# --- !Down\n${DOWN}` }],
    ['Play', { '1.sql': `-- !Ups\n${UP}-- !Downs\n${DOWN}` }],
    ['down above up', { '1.sql': `--- !Down\n${DOWN}# --- !Up\n${UP}` }],
    ['goose', { '00001_a.sql': `-- +goose Up\n-- +goose StatementBegin\n${UP}-- +goose Down\n${DOWN}` }],
    ['sql-migrate', { '1_a.sql': `-- +migrate Up\n${UP}-- +migrate Down\n${DOWN}` }],
    ['dbmate', { '1_a.sql': `-- migrate:up\n${UP}-- migrate:down\n${DOWN}` }],
    ['node-pg-migrate', { '1_a.sql': `-- Up Migration\n${UP}-- Down Migration\n${DOWN}` }],
    ['plain Up and Down', { '1_a.sql': `-- Up\n${UP}-- Down\n${DOWN}` }],
    ['a pair', { '000001_a.up.sql': UP, '000001_a.down.sql': `-- Down Migration\n${DOWN}` }],
    ['forward and reverse', { 'forward-1-a.sql': UP, 'reverse-1-a.sql': DOWN }],
    ['upper case', { '1_a.UP.SQL': UP, '1_a.Down.Sql': DOWN }],
    ['an engine in the name', { '1_a.sql': WRONG, '1_a.postgres.sql': table('a'), '1_a.mysql.sql': WRONG }],
    ['an engine in a pair', { '1_a.postgres.up.sql': UP, '1_a.down.sql': DOWN, '2_b.sqlite3.up.sql': WRONG }],
    ['a folder for each engine', { '1_a.sql': WRONG, 'postgres/1_a.sql': table('a'), 'mysql/2_b.sql': WRONG }],
    ['other things around', { '1_a.sql': table('a'), '._1_a.sql': WRONG, '1_a.sql~': WRONG, 'README.md': WRONG }],
  ])('%s', async (_, files) => {
    const dir = folder(files);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 1']);
    expect(await tables()).toEqual(['a']);
    expect(actions(await rollback(pool))).toEqual(['down 1']);
    expect(await tables()).toEqual([]);
  });

  test.each([
    [['2_b.sql', '10_c.sql', '0001_a.sql', '0_z.sql'], '0 z, 1 a, 2 b, 10 c'],
    [['v0.0.10.sql', 'v0.0.9.sql', 'v0.1.postgres.sql', 'V1_2__x.sql'], '0.0.9 , 0.0.10 , 0.1 , 1.2 x'],
    [['1700000000000000002_b.sql', '1700000000000000001_a.sql'], '1700000000000000001 a, 1700000000000000002 b'],
    [
      ['2024-03-10-093000_b.sql', '20240310_100000_c.sql', '2024_03_09_a.sql', '20240311000000 d é.sql'],
      '20240309000000 a, 20240310093000 b, 20240310100000 c, 20240311000000 d é',
    ],
  ])('%j run in numeric order', async (names, order) => {
    const { steps } = await migrate(pool, { dir: folder(Object.fromEntries(names.map((name) => [name, 'SELECT 1']))) });
    expect(steps.map((step) => `${step.version} ${step.name}`).join(', ')).toBe(order);
  });

  test('a marker or directive inside a string or block comment is data', async () => {
    const text = '\n--- !Down\n-- pgstruct: nonsense\n---- create above / drop below ----\n';
    await migrate(pool, {
      dir: folder({ '1.sql': `/*${text}*/ CREATE TABLE a AS SELECT $$${text}$$ AS t\n-- down\n;` }),
    });
    expect(await column('SELECT t FROM a')).toEqual([text]);
  });

  test('a file URL and links to files work', async () => {
    const dir = folder({ '..data/1_a.sql': UP });
    symlinkSync(join(dir, '..data/1_a.sql'), join(dir, '1_a.sql'));
    expect(actions(await migrate(pool, { dir: pathToFileURL(dir) }))).toEqual(['up 1']);
  });

  test.each<[Files, RegExp]>([
    [{ '1.sql': '--- !Up\n\n--- !Down\n' }, /1\.sql has nothing to apply/],
    [{ '1.snapshot.sql': '-- PostgreSQL database dump' }, /has no SQL/],
    [{ '1.sql': 'CREATE TABLE a (x\u00a0 int)' }, /1\.sql:1:18: this is the invisible character U\+00A0/],
    [{ 'seed.sql': UP }, /name of .*seed\.sql has no version/],
    [{ '1a.sql': UP }, /name of .*1a\.sql has no version/],
    [{ '1_a.sql': UP, '01_b.sql': UP }, /01_b\.sql and .*1_a\.sql both have version 1/],
    [{ 'v1.0.sql': UP, 'v1.sql': UP }, /both have version/],
    [{ '1_a.sql': UP, '1_a.up.sql': UP }, /both have version 1/],
    [{ '1_a.sql': UP, '1_b.postgres.sql': UP }, /both have version 1/],
    [{ '1_a.sql': UP, '1_b.down.sql': DOWN }, /both have version 1/],
    [{ '1_a.down.sql': DOWN }, /no file applies/],
    [{ '1_a.sql': table('a'), '1_a.down.sql': DOWN }, /has a down part, and .* is another/],
    [{ '1_a.up.sql': UP, '1_a.down.sql': table('a') }, /1_a\.down\.sql:1:1: a down migration cannot have an up/],
    [{ '20240310_a/migration.sql': UP }, /is a folder that looks like a migration/],
    [{ '1.sql': `${UP}--- !Up\n` }, /1\.sql:2:1: there is SQL above/],
    [{ '1.sql': `${table('a')}--- !Down\n` }, /1\.sql:5:1: this is a second marker/],
    [{ '1.sql': '\n-- pgstruct: no_transaction' }, /1\.sql:2:1: .* Did you mean "no-transaction"/],
    [{ '1.sql': '--- !Down /stpo' }, /"\/stpo" is not a modifier/],
    [{ '1.sql': `${UP}\\i other.sql` }, /1\.sql:2:1: this is one of psql's commands/],
    [{ '1.sql': `${UP}COPY a FROM stdin;\n\\N\tit's\n\\.` }, /1\.sql:2:1: COPY FROM STDIN needs psql/],
    [{ '1.sql': "SELECT '{{.secret}}';\n---- create above / drop below ----" }, /1\.sql:1:9: tern's templates/],
    [{ '1.sql': '-- pgstruct: no-transaction\nDISCARD ALL' }, /1\.sql:2:1: DISCARD ALL/],
  ])('%j is refused before anything runs', async (files, message) => {
    const run = migrate(pool, { dir: folder({ '0_first.sql': table('first'), ...files }) });
    await expect(run).rejects.toMatchObject({ code: 'MIGRATION_INVALID', message: expect.stringMatching(message) });
    expect(await tables()).toEqual([]);
  });

  test('a folder that does not exist is an error', async () => {
    await expect(migrate(pool, { dir: join(folder(), 'typo') })).rejects.toThrow(/typo: it does not exist/);
  });
});

describe('encodings', () => {
  const clean = "--- !Up\nCREATE TABLE a AS SELECT 'é😀\nß' AS t;\n--- !Down\nDROP TABLE a;\n-- the end\n";
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');

  test.each([
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['spaces at the ends of lines', clean.replace(/(?<!😀)\n/gu, ' \t\n')],
    ['a BOM', `\ufeff${clean}`],
    ['no final newline', clean.trimEnd()],
    ['a DOS end-of-file mark', `${clean}\x1a`],
    ['UTF-16LE', utf16(`\ufeff${clean.replaceAll('\n', '\r\n')}`)],
    ['UTF-16BE', utf16(`\ufeff${clean}`).swap16()],
    ['UTF-16LE with no BOM', utf16(clean)],
    ['UTF-16BE with no BOM', utf16(clean).swap16()],
  ])('a file with %s is the same migration', async (_, content) => {
    await migrate(pool, { dir: folder({ '1_a.SQL': content }) });
    expect(await column('SELECT t FROM a')).toEqual(['é😀\nß']);
    const [status] = await migrationStatus(pool, { dir: folder({ '1_a.sql': clean }) });
    expect(status).toMatchObject({ state: 'equal', changed: [] });
  });

  test.each([
    ['Latin-1', Buffer.from("SELECT 1;\r\n\r\nSELECT 'caf\xe9';\n", 'latin1'), 3, 12],
    ['a character cut short', Buffer.from("SELECT 'é\n€").subarray(0, -1), 2, 1],
    ['half a surrogate pair', utf16("\ufeffSELECT\n'\ud83d'"), 2, 2],
    ['a zero byte', 'SELECT 1;\n\0', 2, 1],
    ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x53, 0, 0, 0]), 1, 1],
  ])('%s is an error at its line', async (_, content, line, column) => {
    const dir = folder({ '1.sql': content });
    const location = { file: join(dir, '1.sql'), line, column };
    await expect(migrate(pool, { dir })).rejects.toMatchObject({ code: 'UNKNOWN_ENCODING', location });
  });

  test('a file cannot garble itself by setting client_encoding', async () => {
    await migrate(pool, {
      dir: folder({ '1.sql': `SET client_encoding = 'LATIN1';\nCREATE TABLE a AS SELECT 'é' t` }),
    });
    expect(await column('SELECT t FROM a')).toEqual(['é']);
  });
});
