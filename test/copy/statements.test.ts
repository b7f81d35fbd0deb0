import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { copyInsert } from 'pgstruct';
import { expect, test } from 'vitest';
import { copyPosition } from '../../src/copy/error-context.js';
import { asIfLong, counts, createTable, range, valuesOf } from '../bulk/routes.js';
import { useDatabase } from '../support/database.js';

const { pool, url } = useDatabase();

/** Loads rows and gives the first word of each statement that wrote to the table. */
async function statementsFor(columns, rows) {
  await pool.query(`
    CREATE TABLE IF NOT EXISTS log (id serial, statement text);
    TRUNCATE log;
    CREATE OR REPLACE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      INSERT INTO log (statement) VALUES (split_part(current_query(), ' ', 1)); RETURN NULL;
    END $$`);
  const t = await createTable(pool, columns, '; CREATE TRIGGER x AFTER INSERT ON $t EXECUTE FUNCTION log()');
  expect(await asIfLong(copyInsert)(t, pool, rows)).toEqual(counts(rows.length));
  return (await valuesOf(pool, 'SELECT statement FROM log ORDER BY id')).flat();
}

const alternating = range(1000, (n) => (n % 2 ? { a: n } : { a: n, b: n }));

test('rows that differ only in columns without a default take one COPY', async () => {
  expect(await statementsFor('a int, b int', alternating)).toEqual(['COPY']);
});

test('rows that keep changing shape take a handful of statements', async () => {
  expect(await statementsFor('a int, b int DEFAULT 9', alternating)).toEqual([
    'COPY',
    'COPY',
    'COPY',
    'COPY',
    'INSERT',
  ]);
});

test('text takes over once, at the first value that binary cannot carry', async () => {
  const rows = range(1000, (n) => ({ day: n % 100 === 99 ? 'March 10, 2024' : '2024-03-10' }));
  expect(await statementsFor('day date', rows)).toEqual(['COPY', 'COPY']);
});

test.each([
  ['a later COPY', { n: 'seven' }, '22P02'],
  ['the staging table', { n: 'seven', b: 1 }, '22P02'],
  ['the final INSERT', { n: -1, b: 1 }, '23514'],
])('an error in %s has its row counted from the start', async (where, bad, code) => {
  const t = await createTable(pool, 'n int CHECK (n >= 0), b int DEFAULT 9');
  const rows = range(50, (n) => (where !== 'a later COPY' && n % 2 ? { n, b: 1 } : { n }));
  await expect(asIfLong(copyInsert)(t, pool, [...rows, bad])).rejects.toMatchObject({ code, rowIndex: 50, field: 'n' });
});

test.each([
  ['COPY t2, line 31, column b c: "1, column a: x"', 31, 'b c'],
  ['COPY t2, line 31, column a', 31, 'a'],
  ['COPY t2, line 31: "1\t a"', 31, undefined],
  ['COPY t2, line 31', 31, undefined],
  ['COPY t2, line 31, column column: "x\nCOPY t2, line 9, column a"', 31, 'column'],
  ['JSON data, line 1: x\nCOPY t2, line 31, column c: "x"', 31, 'c'],
  ['PL/pgSQL function t2() line 3 at RAISE\nCOPY t2, line 31', 31, undefined],
  ['COPY t2, Zeile 31, Spalte a: »x«', 31, 'a'],
  ['COPY t2, ligne 31, colonne a : « x »', 31, 'a'],
  ['t2のCOPY、行 31、列 a: "x"', 31, 'a'],
  ['t2 복사, 31번째 줄, a 열: "x"', 31, 'a'],
])('reads the position in the context %j', (context, line, column) => {
  expect(copyPosition(context, 't2', ['a', 'c', 'b c', 'column'])).toEqual({ line, column });
});

test('loads far more than fits in the heap, where code generation is disallowed', { timeout: 120_000 }, async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, v text');
  const script = `
    import pg from 'pg';
    import { copyUpsert } from 'pgstruct';
    async function* rows() {
      for (let id = 0; id < 150_000; id++) yield { id, v: id % 7 ? Buffer.alloc(600, 'x').toString() : undefined };
    }
    const pool = new pg.Pool({ connectionString: process.argv[1] });
    console.log(JSON.stringify(await copyUpsert('${t}', pool, rows())));
    await pool.end();`;
  const flags = [
    '--max-old-space-size=48',
    '--disallow-code-generation-from-strings',
    '--import=tsx',
    '--input-type=module',
  ];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, '--eval', script, url]);
  expect(JSON.parse(stdout)).toEqual(counts(150_000));
  expect(await valuesOf(pool, `SELECT count(v)::int FROM ${t}`)).toEqual([[128_571]]);
});
