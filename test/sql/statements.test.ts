import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitStatements } from '../../src/sql/statements.js';
import { useDatabase } from '../support/database.js';
import { comment, literal, quotedName } from './fragments.js';

const database = useDatabase();
const texts = (sql: string) => splitStatements(sql).map((statement) => statement.text);

test('empty statements and the comments between statements are left out', () => {
  expect(splitStatements(';; -- a;\nSELECT /* b */ 1 /* c; */ ;\n/* d */;SELECT 2 -- e')).toEqual([
    { text: 'SELECT /* b */ 1', offset: 9 },
    { text: 'SELECT 2', offset: 45 },
  ]);
  expect(splitStatements(' -- nothing')).toEqual([]);
});

test.each(["'a; SELECT 2", '/* a; SELECT 2', '$a$; SELECT 2', '"a; SELECT 2'])('%s is left for the server', (rest) => {
  expect(texts(`SELECT 1; ${rest}`)).toEqual(['SELECT 1', rest]);
});

test('each piece is one whole statement to the server', async () => {
  const statements = [
    'CREATE TABLE t (a$b$ int, begin int, "end" int)',
    'DO $a$ BEGIN PERFORM $b$;$b$; END $a$',
    'SELECT /* a /* ; */ ; */ 1',
    'CREATE RULE r AS ON INSERT TO t DO (SELECT 1; NOTIFY a$b$)',
    'CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT t.end AS case FROM t; END',
    'create or replace procedure p() begin /* ; */ atomic select 1 end; select 2; end',
    'CREATE PROCEDURE nothing() BEGIN ATOMIC END',
    'CREATE FUNCTION begin(begin int) RETURNS int RETURN CASE WHEN begin > 0 THEN 1 END',
    'SELECT begin atomic FROM t',
    'BEGIN',
    'END',
    "SELECT E'a'\n'\\';'",
  ];
  expect(texts(statements.join(';\n'))).toEqual(statements);
  const client = await database.pool.connect();
  try {
    // A prepared statement cannot hold two.
    for (const [index, text] of statements.entries()) await client.query({ name: `s${index}`, text });
  } finally {
    client.release(true);
  }
});

test('the pieces of a script give what the server makes of the whole', async () => {
  const statement = fc
    .tuple(comment, literal, comment, quotedName, comment)
    .map(([before, text, within, alias, after]) => `${before}SELECT ${text.sql}${within} AS ${alias.sql}${after}`);
  await fc.assert(
    fc.asyncProperty(fc.array(statement, { minLength: 1, maxLength: 4 }), async (statements) => {
      const script = statements.join(';');
      const whole = [await database.pool.query(script)].flat().map((result) => result.rows);
      const pieces = [];
      for (const { text, offset } of splitStatements(script)) {
        expect(script.startsWith(text, offset)).toBe(true);
        pieces.push((await database.pool.query(text)).rows);
      }
      expect(pieces).toEqual(whole);
    }),
    { numRuns: 200 },
  );
});
