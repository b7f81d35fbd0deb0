import { Composite, exec, selectOne, selectRecords, selectValue, transact } from 'pgstruct';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { connect, ROUTES } from '../support/routes.js';

const { pool, url } = useDatabase();

class Thing {
  a;
  b;
}

class Box {
  @Composite(() => Thing) thing;
}

beforeEach(() =>
  pool.query('DROP TABLE IF EXISTS things; CREATE TABLE things (a int, b text); INSERT INTO things VALUES (1, 2)'),
);

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  describe.each(['outside', 'inside'])('%s a transaction', (where) => {
    /** Runs `read`, alters the table from another connection, and gives what `read` then makes of it. */
    async function afterChange(alter, read) {
      const { db, options } = await open(url);
      for (let run = 0; run < 2; run++) await read(db, options);
      await pool.query(alter);
      return where === 'inside' ? transact(db, (tx) => read(tx, options)) : read(db, options);
    }

    test.each([
      ['ALTER a TYPE float4', { a: 1, b: '2' }],
      [`ALTER a TYPE interval USING a * interval '1 day'`, { a: '1 day', b: '2' }],
      ['ALTER b TYPE jsonb USING b::jsonb', { a: 1, b: 2 }],
      ['ADD c bool DEFAULT true', { a: 1, b: '2', c: true }],
      ['DROP a', { b: '2' }],
      ['RENAME a TO z', { z: 1, b: '2' }],
    ])('%s', async (change, row) => {
      const read = (db, o) => selectRecords(db, 'SELECT * FROM things', [], o);
      expect(await afterChange(`ALTER TABLE things ${change}`, read)).toEqual([row]);
    });

    test.each([
      ['ALTER a TYPE float4', { a: 4, b: '2' }],
      ['ALTER b TYPE interval USING b::interval', { a: 4, b: '00:00:02' }],
      ['ADD c bool DEFAULT true', { a: 4, b: '2', c: true }],
    ])('a large result, of a statement that writes once: %s', async (change, row) => {
      const sql = 'WITH t AS (UPDATE things SET a = a + 1 RETURNING *) SELECT t.* FROM t, generate_series(1, 2000)';
      const read = (db, o) => selectRecords(db, sql, [], o);
      expect(await afterChange(`ALTER TABLE things ${change}`, read)).toEqual(Array(2000).fill(row));
      expect(await selectValue(pool, 'SELECT a FROM things')).toBe(4);
    });

    test('a statement that writes runs once', async () => {
      const read = (db, o) => selectValue(db, 'UPDATE things SET a = a + 1 RETURNING a', [], o);
      expect(await afterChange('ALTER TABLE things ALTER a TYPE numeric', read)).toBe('4');
    });

    test('a string that JSON could misread is not sent on an old type', async () => {
      const read = (db, o) => selectValue(db, 'UPDATE things SET b = $1 RETURNING b', ['42'], o);
      expect(await afterChange('ALTER TABLE things ALTER b TYPE jsonb USING b::jsonb', read)).toBe('42');
    });

    test('a value that only the new type takes', async () => {
      const values = [1, 2, 8e9];
      const write = (db, o) => exec(db, 'UPDATE things SET a = $1', [values.shift()], o);
      expect(await afterChange('ALTER TABLE things ALTER a TYPE int8', write)).toBe(1);
      expect(await selectValue(pool, 'SELECT a FROM things')).toBe(8e9);
    });

    test('a composite type whose attributes have swapped names', async () => {
      const swap =
        'ALTER TABLE things RENAME a TO c; ALTER TABLE things RENAME b TO a; ALTER TABLE things RENAME c TO b';
      const read = (db, o) => selectOne(Box, db, 'SELECT t AS thing FROM things t', [], o);
      expect((await afterChange(swap, read)).thing).toEqual({ a: '2', b: 1 });
    });
  });
});

test('a parameter that has become JSON is sent again rightly', async () => {
  const client = await connect(url);
  const write = () => selectValue(client, 'UPDATE things SET b = $1 RETURNING b', ['hello']);
  await write();
  await pool.query('ALTER TABLE things ALTER b TYPE jsonb USING to_jsonb(b)');
  expect(await write()).toBe('hello');
});

test("a composite type is read as it is now, not as the transaction's snapshot has it", async () => {
  const read = async (tx) => {
    await selectValue(tx, 'SELECT 1');
    await pool.query('ALTER TABLE things DROP a, ADD a int DEFAULT 7');
    return selectOne(Box, tx, 'SELECT t AS thing FROM things t');
  };
  expect((await transact(pool, read, { isolation: 'repeatable read' })).thing).toEqual({ a: 7, b: '2' });
});

test('a procedure with a large result is not run twice', async () => {
  const client = await connect(url);
  const define = (type) =>
    pool.query(`DROP PROCEDURE IF EXISTS bump; CREATE PROCEDURE bump(OUT big ${type}) LANGUAGE plpgsql AS
      $$ BEGIN UPDATE things SET a = a + 1; COMMIT; big := repeat('1', 20000); END $$`);
  for (const type of ['text', 'numeric']) {
    await define(type);
    expect(await selectValue(client, 'CALL bump(NULL)')).toHaveLength(20_000);
  }
  expect(await selectValue(pool, 'SELECT a FROM things')).toBe(3);
});
