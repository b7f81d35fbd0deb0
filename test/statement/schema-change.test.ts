import { setTimeout } from 'node:timers/promises';
import { begin, Composite, exec, selectOne, selectRecords, selectValue, stream, transact } from 'pgstruct';
import { beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { collect } from '../support/harness.js';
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

    test('a large result that takes a lock takes it once', async () => {
      const sql = `SELECT t.*, CASE WHEN n = 1 THEN pg_try_advisory_lock(pg_backend_pid()) END AS locked
        FROM things t, generate_series(1, 2000) n`;
      const unlock = 'SELECT pg_advisory_unlock(pg_backend_pid())';
      const read = async (db, o) => {
        await selectRecords(db, sql, [], o);
        return [await selectValue(db, unlock), await selectValue(db, unlock)];
      };
      expect(await afterChange('ALTER TABLE things ALTER a TYPE numeric', read)).toEqual([true, false]);
    });

    test('a parameter keeps its meaning, or is refused as on a first run', async () => {
      await pool.query('ALTER TABLE things ALTER b TYPE bool USING true');
      const flag = (db, o) => selectValue(db, 'INSERT INTO things (b) VALUES ($1) RETURNING b', [true], o);
      expect(await afterChange('ALTER TABLE things ALTER b TYPE text', flag)).toBe('true');
      const five = (db, o) => exec(db, 'INSERT INTO things (a) VALUES ($1)', [5], o);
      await expect(afterChange('ALTER TABLE things ALTER a TYPE interval USING NULL', five)).rejects.toMatchObject({
        code: 'INVALID_VALUE',
      });
    });

    test.each([
      ['inet', `'10.0.0.1'`],
      ['numeric[]', `'{1.50,NULL}'`],
      ['int4range', `'[1,5)'`],
      ['pair', `ROW(0.1, 'é "x"')`],
      ['pair[]', `ARRAY[ROW(0.1, NULL)::pair, NULL]`],
      ['mood', `'glad'`],
      ['timestamptz', 'now()'],
      ['bytea', `'\\x00ff'`],
    ])('columns that become %s, from a binary form and from text', async (type, value) => {
      await pool.query(`DROP TYPE IF EXISTS pair, mood; CREATE TYPE pair AS (x float8, y text);
        CREATE TYPE mood AS ENUM ('glad'); ALTER TABLE things ALTER b TYPE numeric USING 2; INSERT INTO things DEFAULT VALUES`);
      const alter = `ALTER TABLE things ALTER a TYPE ${type} USING CASE WHEN a = 1 THEN ${value}::${type} END,
        ALTER b TYPE ${type} USING ${value}::${type}`;
      const read = (db, o) => selectRecords(db, 'SELECT * FROM things', [], o);
      expect(await afterChange(alter, read)).toEqual(await read(await connect(url), {}));
    });

    test('a composite parameter whose attributes have changed places', async () => {
      class Holder {
        @Composite(() => Thing) thing = { a: 1, b: '2' };
      }
      const read = (db, o) => selectValue(db, 'SELECT to_jsonb(@thing::things)', new Holder(), o);
      expect(await afterChange('ALTER TABLE things DROP a, ADD a int', read)).toEqual({ a: 1, b: '2' });
    });

    test('a composite type that is dropped and made anew', async () => {
      const anew = `DROP TABLE things; CREATE TABLE things AS SELECT 'x' AS b, 1.5 AS a`;
      const read = (db, o) => selectOne(Box, db, 'SELECT t AS thing FROM things t', [], o);
      expect((await afterChange(anew, read)).thing).toEqual({ a: '1.5', b: 'x' });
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

describe.each(Object.entries(ROUTES))('a type that the server would take by a cast: %s', (_, open) => {
  const STATEMENTS = [
    'INSERT INTO t VALUES ($1) RETURNING v',
    '/* first */ with a (v) as (insert into t values ($1) returning v), b AS MATERIALIZED (SELECT) (TABLE a); -- last',
    'INSERT INTO ruled VALUES ($1) RETURNING v',
    'CALL store($1)',
  ];

  test.for([
    ['int', 'text', '007', 7, '007'],
    ['timestamptz', 'timestamp', new Date(0), new Date(0), new Date(0)],
    ['jsonb', 'text', 'a', 'a', 'a'],
    ['float8', 'numeric', '1.50', 1.5, '1.50'],
  ])('is not used for another tenant: %s and %s', async ([first, second, value, ...expected]) => {
    for (const [schema, type] of Object.entries({ a: first, b: second })) {
      await pool.query(`DROP SCHEMA IF EXISTS ${schema} CASCADE; CREATE SCHEMA ${schema}; SET LOCAL search_path = ${schema};
        CREATE TABLE t (v ${type}); CREATE TABLE ruled (v ${type}); CREATE RULE r AS ON INSERT TO ruled DO ALSO NOTIFY r;
        CREATE PROCEDURE store(INOUT v ${type}) LANGUAGE plpgsql AS 'BEGIN END'`);
    }
    const { db, options } = await open(url);
    await db.query(`SET TIME ZONE 'Asia/Tokyo'`);
    // A client that is read as text cannot ask for a procedure's types.
    for (const sql of STATEMENTS.slice(0, db.connection && !db.pipeline ? 4 : 3)) {
      for (const at of [0, 0, 0, 1, 0, 1, 1, 0]) {
        await db.query(`SET search_path = ${'ab'[at]}`);
        expect(await selectValue(db, sql, [value], options), sql).toEqual(expected[at]);
      }
    }
  });

  test('is not used for a column of its element type, if it is an array', async () => {
    const { db, options } = await open(url);
    const write = (value) => selectValue(db, 'UPDATE things SET b = $1 RETURNING b', [value], options);
    await pool.query('ALTER TABLE things ALTER b TYPE text[] USING NULL');
    for (let run = 0; run < 3; run++) await write(['x']);
    await pool.query('ALTER TABLE things ALTER b TYPE text');
    expect(await write('{ x , y }')).toBe('{ x , y }');
  });

  test('is not used after an ALTER, by any of the calls that are made together', async () => {
    const { db, options } = await open(url);
    const write = () => selectValue(db, 'UPDATE things SET a = $1 RETURNING a', ['007'], options);
    await write();
    await pool.query('ALTER TABLE things ALTER a TYPE text');
    expect(await Promise.all([write(), write(), write()])).toEqual(['007', '007', '007']);
  });

  test.for(['Asia/Tokyo', 'UTC'])('is not used to compare times in the wrong zone: %s', async (zone) => {
    const { db, options } = await open(url);
    await db.query(`SET TIME ZONE '${zone}'`);
    await pool.query(`ALTER TABLE things ALTER b TYPE timestamp USING '1970-01-01'`);
    const count = () => selectValue(db, 'SELECT count(*) FROM things WHERE b = $1', [new Date(0)], options);
    for (let run = 0; run < 3; run++) await count();
    await pool.query(`ALTER TABLE things ALTER b TYPE timestamptz USING b AT TIME ZONE 'UTC'`);
    expect(await count()).toBe(1);
  });

  test.for([`SET search_path = $`, `SELECT set_config('search_path', '$', false)`])(
    'is not used for a string after %s',
    async (move) => {
      await pool.query(`DROP SCHEMA IF EXISTS a, b CASCADE; CREATE SCHEMA a; CREATE SCHEMA b;
        CREATE TABLE a.t AS SELECT 'x '::text AS v; CREATE TABLE b.t AS SELECT 'x '::char(2) AS v`);
      const { db, options } = await open(url);
      for (const schema of 'aaabab') {
        await exec(db, move.replace('$', schema));
        expect(await selectValue(db, 'SELECT count(*) FROM t WHERE v = $1', ['x '], options)).toBe(1);
      }
    },
  );

  test('is given up within a second, even for an integer', async () => {
    const { db, options } = await open(url);
    const write = () => exec(db, 'UPDATE things SET a = $1', [2 ** 24 + 1], options);
    for (let run = 0; run < 3; run++) await write();
    await pool.query('ALTER TABLE things ALTER a TYPE float4');
    await setTimeout(600);
    await expect(write()).rejects.toMatchObject({ code: 'PRECISION_LOSS' });
  });
});

test('a composite type that is altered while a stream reads it is an error, not a value in the wrong field', async () => {
  await pool.query('DROP TYPE IF EXISTS loose CASCADE; CREATE TYPE loose AS (a text, b text)');
  await pool.query(`CREATE OR REPLACE FUNCTION loosely(int) RETURNS loose LANGUAGE plpgsql AS
    $$ DECLARE v loose; BEGIN PERFORM FROM pg_class LIMIT 1; EXECUTE 'SELECT NULL, NULL' INTO v; v.b := 'B'; RETURN v; END $$`);
  const read = async () => {
    await using tx = await begin(pool);
    for await (const { thing } of stream(Box, tx, 'SELECT loosely(n) AS thing FROM generate_series(1, 2) n', [], {
      batchSize: 1,
    })) {
      expect(thing).toEqual({ a: null, b: 'B' });
      await pool.query('ALTER TYPE loose DROP ATTRIBUTE a, ADD ATTRIBUTE a text');
      // A lock that is new to the transaction makes its backend hear of the change.
      await tx.query('TABLE things');
    }
  };
  await expect(read()).rejects.toMatchObject({ code: 'MALFORMED_VALUE', message: expect.stringContaining('altered') });
});

test.each([
  ['ALTER a TYPE interval USING make_interval(days => a)', { a: '1 day', b: '2' }],
  ['DROP b', { a: 1 }],
])('every batch of a stream follows %s', async (change, row) => {
  const client = await connect(url);
  const read = (db) =>
    collect(stream(Thing, db, 'SELECT t.* FROM things t, generate_series(1, 5)', [], { batchSize: 2 }));
  const other = await connect(url);
  for (const db of [client, other]) await read(db);
  await pool.query(`ALTER TABLE things ${change}`);
  expect([await read(client), await transact(other, read)]).toEqual(Array(2).fill(Array(5).fill(row)));
});
