import fc from 'fast-check';
import pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import {
  begin,
  bulkInsert,
  bulkUpsert,
  copyInsert,
  copyUpsert,
  exec,
  selectColumn,
  selectRecords,
  selectValue,
  stream,
  transact,
  withLock,
} from 'pgstruct';
import { withRollback } from 'pgstruct/testing';
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { needsPgBouncer, useDatabase, viaPgBouncer } from '../support/database.js';

const { pool, url } = useDatabase();
const add = (db, n) => exec(db, 'INSERT INTO t VALUES ($1)', [n]);
const stored = (db) => selectColumn(db, 'SELECT n FROM t ORDER BY n');
const REFUSED = { code: 'NOT_REVERSIBLE' };

async function connect(config = {}) {
  const client = new pg.Client({ connectionString: url, ...config });
  client.on('error', () => {});
  onTestFinished(() => client.end());
  return client.connect().then(() => client);
}

beforeAll(() => exec(pool, 'CREATE TABLE t (n int PRIMARY KEY)'));

// Whatever a test has tried, nothing of it may be stored.
afterEach(async () => {
  const left = await stored(pool);
  await exec(pool, 'TRUNCATE t');
  expect(left).toEqual([]);
});

test('gives what the callback gives, or throws', async () => {
  expect(await withRollback(pool, (tx) => add(tx, 1).then(() => stored(tx)))).toEqual([1]);
  const failure = new Error('mine');
  await expect(withRollback(pool, (tx) => add(tx, 1).then(() => Promise.reject(failure)))).rejects.toBe(failure);
});

test("undoes every one of pgstruct's calls, and DDL", async () => {
  class Row {
    n;
  }
  const seen = await withRollback(pool, async (tx) => {
    await exec(tx, 'CREATE TABLE other ()');
    await bulkInsert('t', tx, [{ n: 1 }]);
    await expect(bulkInsert('t', tx, [{ n: 9 }, { n: 1 }])).rejects.toMatchObject({ code: '23505' });
    await bulkUpsert('t', tx, [{ n: 2 }]);
    await copyInsert('t', tx, [{ n: 3 }]);
    await expect(copyInsert('t', tx, [{ n: 3 }])).rejects.toMatchObject({ code: '23505' });
    await copyUpsert('t', tx, [{ n: 4 }]);
    await withLock(tx, 1, () => transact(tx, (inner) => add(inner, 5)));
    const inner = await begin(tx);
    await add(inner, 6);
    await inner.commit();
    const rows = [];
    for await (const row of stream(Row, tx, 'SELECT n FROM t ORDER BY n', [], { batchSize: 2 })) rows.push(row.n);
    return rows;
  });
  expect(seen).toEqual([1, 2, 3, 4, 5, 6]);
  expect(await selectValue(pool, `SELECT to_regclass('other')`)).toBeNull();
});

test.each(['commit', 'rollback'])("the handle's own %s finishes it, and stores nothing", async (end) => {
  await withRollback(pool, async (tx) => {
    await add(tx, 1);
    await tx[end]();
    await expect(add(tx, 2)).rejects.toMatchObject({ code: 'TRANSACTION_FINISHED' });
  });
});

test('a failed statement that the callback has caught is no error', async () => {
  expect(await withRollback(pool, (tx) => exec(tx, 'SELECT 1/0').catch((error) => error.code))).toBe('22012');
});

test('calls that were not awaited, or come late, store nothing', async () => {
  const { handle, running } = await withRollback(pool, (tx) => ({
    handle: tx,
    running: Promise.allSettled([exec(tx, 'SELECT pg_sleep(0.02)'), add(tx, 1), exec(tx, 'COMMIT'), add(tx, 2)]),
  }));
  await running;
  await expect(add(handle, 3)).rejects.toMatchObject({ code: 'TRANSACTION_FINISHED' });
});

describe('hand-written SQL', () => {
  test.each([
    ['INSERT INTO t VALUES (1); COMMIT; INSERT INTO t VALUES (2)', [1, 2]],
    ['INSERT INTO t VALUES (1); ROLLBACK; INSERT INTO t VALUES (2)', [2]],
    ['begin; INSERT INTO t VALUES (1); /* ; */ END WORK; INSERT INTO t VALUES (2); abort', [1, 2]],
    ['START TRANSACTION ISOLATION LEVEL SERIALIZABLE; INSERT INTO t VALUES (1); COMMIT TRANSACTION', [1]],
    ['BEGIN; INSERT INTO t VALUES (1); COMMIT AND CHAIN; INSERT INTO t VALUES (2); ROLLBACK', [1]],
    ['BEGIN; INSERT INTO t VALUES (1); ROLLBACK AND CHAIN; INSERT INTO t VALUES (2); COMMIT AND NO CHAIN', [2]],
    ['BEGIN; INSERT INTO t VALUES (1); SAVEPOINT a; INSERT INTO t VALUES (2); ROLLBACK TO a; COMMIT', [1]],
    ['BEGIN READ ONLY; COMMIT; INSERT INTO t VALUES (1)', [1]],
    ["INSERT INTO t SELECT length('; COMMIT;') -- ; ROLLBACK", [9]],
    ['DO $$ BEGIN INSERT INTO t VALUES (1); END $$; COMMIT', [1]],
    ['CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 7; END; INSERT INTO t VALUES (f()); END', [7]],
    ['INSERT INTO t VALUES (1); SET CONSTRAINTS ALL IMMEDIATE', [1]],
  ])('%s', async (sql, seen) => {
    expect(await withRollback(pool, (tx) => exec(tx, sql).then(() => stored(tx)))).toEqual(seen);
    expect(await withRollback(pool, (tx) => tx.query(sql).then(() => stored(tx)))).toEqual(seen);
  });

  test('does what it does on a plain connection', async () => {
    const plain = await connect();
    await plain.query('CREATE SCHEMA plain; SET search_path = plain; CREATE TABLE t (n int PRIMARY KEY)');
    const insertion = fc.nat(3).map((n) => `INSERT INTO t VALUES (${n})`);
    const block = fc
      .tuple(
        fc.constantFrom('BEGIN', 'BEGIN READ ONLY', 'START TRANSACTION READ WRITE'),
        fc.array(fc.oneof(insertion, fc.constantFrom('SAVEPOINT a', 'ROLLBACK TO a', 'RELEASE a')), { maxLength: 4 }),
        fc.constantFrom(['COMMIT'], ['ROLLBACK'], ['COMMIT', 'ROLLBACK'], ['COMMIT AND CHAIN', 'END']),
      )
      .map((parts) => parts.flat());
    const run = async (db, statements) => {
      const answers = [];
      for (const sql of statements)
        answers.push(
          await db.query(sql).then(
            ({ command }) => command,
            ({ code }) => code,
          ),
        );
      return [answers.map((answer) => answer.replace('START', 'BEGIN')), await stored(db)];
    };
    await fc.assert(
      fc.asyncProperty(fc.array(block, { maxLength: 4 }), async (blocks) => {
        await plain.query('DELETE FROM t');
        expect(await withRollback(pool, (tx) => run(tx, blocks.flat()))).toEqual(await run(plain, blocks.flat()));
      }),
      { numRuns: 60 },
    );
  });

  test('gives a result for each statement', async () => {
    await withRollback(pool, async (tx) => {
      const results = await tx.query('BEGIN; INSERT INTO t VALUES (1), (2); SELECT 5 AS n; COMMIT');
      expect(results.map(({ command }) => command)).toEqual(['BEGIN', 'INSERT', 'SELECT', 'COMMIT']);
      expect(results[2].rows).toEqual([{ n: 5 }]);
      expect(await exec(tx, 'BEGIN; DELETE FROM t; COMMIT')).toBe(2);
    });
  });

  test('inside transact, and as a named statement', async () => {
    const seen = await withRollback(pool, async (tx) => {
      await transact(tx, (inner) => exec(inner, 'INSERT INTO t VALUES (1); COMMIT'));
      await transact(tx, (inner) => exec(inner, 'BEGIN; INSERT INTO t VALUES (2); ROLLBACK'));
      await tx.query({ name: 'finish', text: 'COMMIT' });
      return stored(tx);
    });
    expect(seen).toEqual([1]);
  });

  test.each(["PREPARE TRANSACTION 'x'", 'CLOSE ALL'])('%s is refused before any of its script runs', async (sql) => {
    await withRollback(pool, async (tx) => {
      await expect(exec(tx, `INSERT INTO t VALUES (1); ${sql}`)).rejects.toMatchObject(REFUSED);
      expect(await stored(tx)).toEqual([]);
    });
  });

  test('a ROLLBACK behind an old-style escaped quote does not get through', async () => {
    const sql = String.raw`SELECT 'it\'s'; ROLLBACK; INSERT INTO t VALUES (1); SELECT '\''`;
    await withRollback(pool, async (tx) => {
      expect((await tx.query(String.raw`SELECT E'it\'s a rollback' AS s`)).rows).toEqual([{ s: "it's a rollback" }]);
      await exec(tx, 'SET standard_conforming_strings = off');
      await expect(exec(tx, sql)).rejects.toThrow(/multiple commands/);
    });
  });

  test('a procedure cannot commit', async () => {
    const sql = 'DO $$ BEGIN INSERT INTO t VALUES (1); COMMIT; END $$';
    await expect(withRollback(pool, (tx) => exec(tx, sql))).rejects.toMatchObject({ code: '2D000' });
  });

  test.each(['COMMIT', 'COMMIT AND CHAIN'])('%s by a reading call is refused by the server', async (sql) => {
    await withRollback(pool, async (tx) => {
      await add(tx, 1);
      await expect(selectRecords(tx, sql)).rejects.toThrow('withRollback refuses this COMMIT');
      await expect(add(tx, 2)).rejects.toMatchObject({ code: 'TRANSACTION_FINISHED' });
    });
  });

  test.each(['ROLLBACK', 'ROLLBACK AND CHAIN', 'CLOSE ALL'])(
    'after %s by a reading call, all is refused',
    async (sql) => {
      const client = await connect();
      await withRollback(client, async (tx) => {
        await selectRecords(tx, sql);
        await expect(add(tx, 1)).rejects.toThrow(/was ended by SQL/);
        await expect(client.query('INSERT INTO t VALUES (2)')).rejects.toMatchObject(REFUSED);
        await expect(selectRecords(tx, 'COMMIT')).rejects.toThrow(/was ended by SQL/);
      });
    },
  );
});

describe('on a client', () => {
  test("the client's own query is guarded too, in order and in every form, and only meanwhile", async () => {
    const client = await connect();
    const seen = await withRollback(client, async () => {
      const statements = ['BEGIN', 'INSERT INTO t VALUES (1)', 'COMMIT', 'BEGIN', 'INSERT INTO t VALUES (2)', 'ABORT'];
      await Promise.all(statements.map((sql) => client.query(sql)));
      expect(await new Promise((done) => client.query('END', (_, result) => done(result.command)))).toBe('COMMIT');
      await new Promise((done) => client.query(copyFrom('COPY t FROM STDIN')).on('finish', done).end('3\n'));
      expect(() => client.query(new pg.Query('COMMIT'))).toThrow(expect.objectContaining(REFUSED));
      await transact(client, (tx) => add(tx, 4));
      return stored(client);
    });
    expect(seen).toEqual([1, 3, 4]);
    expect(client.query).toBe(pg.Client.prototype.query);
    expect(client.getTransactionStatus()).toBe('I');
  });

  test('several at once take turns', async () => {
    const client = await connect();
    const run = (n) =>
      withRollback(client, (tx) => exec(tx, `INSERT INTO t VALUES (${n}); END`).then(() => stored(tx)));
    expect(await Promise.all([run(1), run(2), run(3)])).toEqual([[1], [2], [3]]);
  });

  test("inside the caller's transaction, that one can still commit", async () => {
    await transact(pool, async (outer) => {
      await add(outer, 1);
      await withRollback(outer, async (tx) => {
        await exec(tx, 'INSERT INTO t VALUES (2); COMMIT');
        await withRollback(tx, (inner) => exec(inner, 'BEGIN; INSERT INTO t VALUES (3); COMMIT'));
        expect(await stored(tx)).toEqual([1, 2]);
      });
    });
    expect(await selectColumn(pool, 'DELETE FROM t RETURNING n')).toEqual([1]);
  });

  test.each([
    ['pipelined', () => connect({ pipeline: true })],
    ['that has only query', () => connect().then((client) => ({ query: (...args) => client.query(...args) }))],
  ])('%s', async (_, open) => {
    const db = await open();
    const seen = await withRollback(db, async (tx) => {
      await exec(tx, 'BEGIN; INSERT INTO t VALUES (1); COMMIT');
      await tx.query('COMMIT');
      await add(tx, 2);
      return stored(tx);
    });
    expect(seen).toEqual([1, 2]);
    expect(await stored(db)).toEqual([]);
  });

  test('that may not write', async () => {
    const client = await connect({ options: '-c default_transaction_read_only=on' });
    expect(await withRollback(client, stored)).toEqual([]);
  });

  test('behind PgBouncer', async (context) => {
    needsPgBouncer(context);
    const client = await connect({ connectionString: viaPgBouncer(url) });
    const sql = 'BEGIN; INSERT INTO t VALUES (1); COMMIT';
    expect(await withRollback(client, (tx) => exec(tx, sql).then(() => stored(tx)))).toEqual([1]);
  });
});

test('isolation is set for the whole, and the callback is never run twice', async () => {
  const show = (db) =>
    transact(db, (tx) => selectValue(tx, 'SHOW transaction_isolation'), { isolation: 'serializable' });
  expect(await withRollback(pool, show, { isolation: 'serializable' })).toBe('serializable');
  let runs = 0;
  const conflict = (tx) => exec(tx, `DO $$ BEGIN RAISE 'run ${++runs}' USING errcode = '40001'; END $$`);
  await expect(withRollback(pool, conflict)).rejects.toThrow('run 1');
});

test('a lost connection rejects', async () => {
  const end = (tx) => add(tx, 1).then(() => exec(tx, 'SELECT pg_terminate_backend(pg_backend_pid())'));
  await expect(withRollback(pool, end)).rejects.toMatchObject({ code: expect.stringMatching(/57P01|CONNECTION_LOST/) });
});

test('bad arguments are refused', async () => {
  await expect(withRollback(pool)).rejects.toThrow('withRollback(db, callback');
  await expect(withRollback(pool, stored, { retries: 1 })).rejects.toThrow('has no option "retries"');
});
