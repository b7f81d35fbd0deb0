// What `onReject` costs the server, and where it stops.
import { bulkInsert, copyInsert, copyUpsert, exec, transact } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, counts, createTable, failure, range, routes, valuesOf } from '../routes.js';

const { pool } = useDatabase();

async function* streamOf(rows) {
  yield* rows;
}

test('it gives up after a few passes if each finds new bad rows', async () => {
  const t = await createTable(
    pool,
    'id int PRIMARY KEY',
    '; CREATE TABLE $t_child (id int PRIMARY KEY, parent int REFERENCES $t); INSERT INTO $t SELECT generate_series(1, 100)',
  );
  // A sequence stands in for another connection that deletes a parent during each pass, since no rollback resets it.
  await pool.query(`CREATE SEQUENCE ${t}_gone; CREATE FUNCTION ${t}() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN IF NEW.parent <= (SELECT last_value FROM ${t}_gone) THEN RAISE ''no parent''; END IF; RETURN NEW; END';
    CREATE TRIGGER x BEFORE INSERT ON ${t}_child FOR EACH ROW EXECUTE FUNCTION ${t}(); SELECT nextval('${t}_gone')`);
  let rejects = 0;
  const onReject = () => exec(pool, `SELECT nextval('${t}_gone')`).then(() => rejects++);
  const rows = range(100, (at) => ({ id: at, parent: at + 1 }));
  const error = await failure(copyUpsert(`${t}_child`, pool, streamOf(rows), { onReject }));
  expect(error.message).toContain('passes');
  expect([rejects < 8, await contents(pool, `${t}_child`)]).toEqual([true, []]);
});

test('the transaction ids that it takes grow with the bad rows, also with an audit trigger', async () => {
  const t = await createTable(
    pool,
    'id int PRIMARY KEY CHECK (id <> 1234)',
    `; CREATE TABLE $t_log (id int); CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN INSERT INTO $t_log VALUES (NEW.id); PERFORM setval(''$t_xid'', xmin::text::int8) FROM $t WHERE id = NEW.id
        AND xmin::text::int8 > (SELECT last_value FROM $t_xid) AND nextval(''$t_ids'') > 0; RETURN NULL; END';
    CREATE SEQUENCE $t_xid; CREATE SEQUENCE $t_ids; CREATE TRIGGER x AFTER INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t()`,
  );
  expect(
    await copyInsert(
      t,
      pool,
      range(3000, (id) => ({ id })),
      { onReject() {} },
    ),
  ).toEqual({ ...counts(2999), rejected: 1 });
  // The trigger has counted the transaction ids that wrote a row.
  const [[ids, logged]] = await valuesOf(
    pool,
    `SELECT last_value::int, (SELECT count(*)::int FROM ${t}_log) FROM ${t}_ids`,
  );
  expect(ids).toBeGreaterThan(1);
  expect(ids).toBeLessThan(60);
  expect(logged).toBe(2999);
});

test('large rejected rows of a stream all come back whole, in order', async () => {
  const t = await createTable(pool, 'id int CHECK (id < 0), body text');
  const rows = range(60, (id) => ({ id, body: String(id).repeat(100_000) }));
  const rejected = [];
  await copyInsert(t, pool, streamOf(rows), { onReject: ({ row }) => rejected.push(row) });
  expect(rejected).toEqual(rows);
});

test.each(routes)(
  "$name: a trigger's INTO STRICT and JSON that is nested too deep reject their rows",
  async ({ insert }) => {
    const t = await createTable(
      pool,
      'id int, doc jsonb',
      `; CREATE FUNCTION $t() RETURNS trigger LANGUAGE plpgsql AS
      'DECLARE n int; BEGIN SELECT 1 INTO STRICT n FROM generate_series(1, NEW.id); RETURN NEW; END';
    CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION $t()`,
    );
    const deep = { toPostgres: () => '['.repeat(100_000) + ']'.repeat(100_000) };
    const codes = {};
    const onReject = ({ rowIndex, error }) => Object.assign(codes, { [rowIndex]: error.code });
    expect(await insert(t, pool, [{ id: 0 }, { id: 1 }, { id: 2 }, { id: 1, doc: deep }], { onReject })).toMatchObject({
      inserted: 1,
    });
    expect(codes).toEqual({ 0: 'P0002', 2: 'P0003', 3: '54001' });
  },
);

test.each(routes)(
  '$name: a deferred foreign key that an earlier statement left pending fails no row',
  async ({ insert }) => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY',
      '; CREATE TABLE $t_child (n int CHECK (n > 0), parent int REFERENCES $t INITIALLY DEFERRED); INSERT INTO $t VALUES (1)',
    );
    await transact(pool, async (tx) => {
      await exec(tx, `INSERT INTO ${t}_child VALUES (1, 2)`);
      const rows = [
        { n: 2, parent: 1 },
        { n: 0, parent: 1 },
      ];
      expect(await insert(`${t}_child`, tx, rows, { onReject() {} })).toEqual({ ...counts(1), rejected: 1 });
      await exec(tx, `INSERT INTO ${t} VALUES (2)`);
    });
    expect(await contents(pool, `${t}_child`)).toEqual([
      [1, 2],
      [2, 1],
    ]);
  },
);

test('it takes 799 fields, and says so for more', async () => {
  const wide = (count) => createTable(pool, `${range(count, (at) => `c${at} int`)}, CHECK (c0 > 0)`);
  const rejected = [];
  const options = { onReject: ({ row }) => rejected.push(row) };
  expect(await copyInsert(await wide(799), pool, streamOf([{ c0: 0 }, { c0: 1 }]), options)).toMatchObject({
    inserted: 1,
  });
  expect(rejected).toEqual([{ c0: 0 }]);
  const error = await failure(bulkInsert(await wide(900), pool, [{ c0: 0 }], options));
  expect(error).toMatchObject({ code: 'TOO_LARGE', message: expect.stringContaining('799') });
});
