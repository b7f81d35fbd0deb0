import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { bulkDelete, bulkUpdate } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { needsPgBouncer, useDatabase, viaPgBouncer } from '../support/database.js';
import { contents, counts, createTable, range, routes, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const role = `writer_${randomBytes(4).toString('hex')}`;

beforeAll(() =>
  pool.query(`
    CREATE ROLE ${role};
    CREATE SCHEMA extensions;
    CREATE EXTENSION citext SCHEMA extensions;
    CREATE TYPE mood AS ENUM ('good', 'bad');
    CREATE DOMAIN feeling AS mood;
    CREATE DOMAIN score AS int NOT NULL DEFAULT 50;
    CREATE TABLE log (entry text);
    CREATE FUNCTION skip_negative() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      INSERT INTO log VALUES (TG_TABLE_NAME || ' ' || TG_OP || ' ' || NEW.v);
      RETURN CASE WHEN NEW.v >= 0 THEN NEW END;
    END $$;
    CREATE FUNCTION fold_key() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.k := lower(NEW.k); RETURN NEW; END $$;
  `),
);
afterAll(() => pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`));

const asRole = (use) =>
  withClient(url, async (client) => {
    await client.query(`SET ROLE ${role}`);
    return use(client);
  });

describe.each(routes)('$name', ({ insert, upsert }) => {
  test('counts rightly on a partitioned table, and finds a row that has no partition', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, v int NOT NULL',
      ` PARTITION BY RANGE (id);
      CREATE TABLE $t_low PARTITION OF $t FOR VALUES FROM (0) TO (10);
      CREATE TABLE $t_high PARTITION OF $t FOR VALUES FROM (10) TO (20)`,
    );
    expect(
      await insert(t, pool, [
        { id: 1, v: 0 },
        { id: 11, v: 0 },
      ]),
    ).toEqual(counts(2));
    const rows = [12, 1, 2, 11, 13].map((id) => ({ id, v: 1 }));
    expect(await upsert(t, pool, rows, { returning: true })).toEqual({
      ...counts(3, 2),
      rows,
      outcomes: ['inserted', 'updated', 'inserted', 'updated', 'inserted'],
    });
    await expect(upsert(t, pool, [...rows, { id: 30, v: 0 }])).rejects.toMatchObject({ code: '23514', rowIndex: 5 });
    await expect(insert(t, pool, [{ id: 3, v: 0 }, { id: 14 }])).rejects.toMatchObject({ rowIndex: 1, field: 'v' });
  });

  test('counts the rows that a trigger skips, and fires it once for each', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, v int, kept int NOT NULL',
      '; CREATE TRIGGER x BEFORE INSERT OR UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION skip_negative()',
    );
    expect(
      await insert(
        t,
        pool,
        [1, -9, 2].map((v) => ({ id: v, v, kept: 0 })),
      ),
    ).toEqual(counts(2, 0, 1));
    await pool.query('TRUNCATE log');
    const rows = [
      { id: 3, v: -3, kept: 0 },
      { id: 1, v: -1 },
      { id: 4, v: 4, kept: 0 },
      { id: 2, v: 20 },
    ];
    expect(await upsert(t, pool, rows, { returning: ['v'] })).toEqual({
      ...counts(1, 1, 2),
      rows: [undefined, { v: 1 }, { v: 4 }, { v: 20 }],
      outcomes: ['skipped', 'skipped', 'inserted', 'updated'],
    });
    const fired = (await valuesOf(pool, 'SELECT entry FROM log')).flat();
    expect(fired.sort()).toEqual(['INSERT -3', 'INSERT 4', 'UPDATE -1', 'UPDATE 20'].map((entry) => `${t} ${entry}`));
  });

  test('keeps rows lined up when a trigger rewrites the key', async () => {
    const t = await createTable(
      pool,
      'k text PRIMARY KEY, v int',
      '; CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION fold_key()',
    );
    const ignoring = await insert(
      t,
      pool,
      [
        { k: 'B', v: 1 },
        { k: 'b', v: 2 },
        { k: 'A', v: 3 },
      ],
      { onConflict: 'ignore', returning: true },
    );
    expect(ignoring.rows).toEqual([{ k: 'b', v: 1 }, undefined, { k: 'a', v: 3 }]);
    expect(
      await upsert(
        t,
        pool,
        [
          { k: 'C', v: 4 },
          { k: 'A', v: 5 },
        ],
        { returning: true },
      ),
    ).toMatchObject({
      ...counts(1, 1),
      rows: [
        { k: 'c', v: 4 },
        { k: 'a', v: 5 },
      ],
    });
    const skipping = upsert(t, pool, [{ k: 'd' }, { k: 'B' }], { returning: true });
    await expect(skipping).rejects.toMatchObject({ code: 'ROWS_NOT_MATCHED', rowIndex: 1 });
  });

  test('obeys row-level security as a non-owner', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, owner name DEFAULT current_user, v int',
      `; INSERT INTO $t VALUES (1, 'another', 0);
      ALTER TABLE $t ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON $t USING (owner = current_user);
      GRANT SELECT, INSERT, UPDATE, DELETE ON $t TO ${role}`,
    );
    await asRole(async (db) => {
      expect(await insert(t, db, [{ id: 2, v: 0 }])).toEqual(counts(1));
      expect(
        await upsert(t, db, [
          { id: 2, v: 1 },
          { id: 3, v: 1 },
        ]),
      ).toEqual(counts(1, 1));
      await expect(insert(t, db, [{ id: 4 }, { id: 5, owner: 'another' }])).rejects.toMatchObject({
        code: '42501',
        rowIndex: 1,
      });
      await expect(
        upsert(t, db, [
          { id: 2, v: 2 },
          { id: 1, v: 2 },
        ]),
      ).rejects.toMatchObject({ code: '42501', rowIndex: 1 });
      expect(await bulkUpdate(t, db, [{ id: 1, v: 3 }])).toEqual(counts(0, 0, 1));
      expect(await bulkDelete(t, db, [{ id: 1 }])).toEqual({ deleted: 0 });
    });
    expect(await contents(pool, t)).toEqual([
      [1, 'another', 0],
      [2, role, 1],
      [3, role, 1],
    ]);
  });

  test('needs privileges only on the columns that it is given', async () => {
    const t = await createTable(
      pool,
      'id int GENERATED BY DEFAULT AS IDENTITY, k int UNIQUE, v int, secret text',
      `; GRANT INSERT (id, k, v) ON $t TO ${role}`,
    );
    await asRole(async (db) => {
      expect(await insert(t, db, [{ k: 1 }, { id: 70, k: 2 }, { k: 3 }])).toEqual(counts(3));
      await pool.query(`GRANT SELECT (k, v), UPDATE (v) ON ${t} TO ${role}`);
      expect(
        await upsert(
          t,
          db,
          [
            { k: 1, v: 1 },
            { k: 4, v: 1 },
          ],
          { key: ['k'] },
        ),
      ).toEqual(counts(1, 1));
      const refusal = await insert(t, db, [{ k: 9, secret: 'x' }]).catch((error) => error);
      expect([refusal.code, refusal.rowIndex]).toEqual(['42501', undefined]);
    });
    expect(await valuesOf(pool, `SELECT id, v FROM ${t} ORDER BY k`)).toEqual([
      [1, 1],
      [70, null],
      [2, null],
      [3, 1],
    ]);
  });

  test("uses a domain's default, and keeps a NOT NULL domain's stored value", async () => {
    const t = await createTable(pool, 'k feeling PRIMARY KEY, points score, moods mood[]');
    await insert(t, pool, [{ k: 'good', points: 1 }]);
    expect(
      await upsert(t, pool, [
        { k: 'good', moods: ['bad'] },
        { k: 'bad', moods: [] },
      ]),
    ).toEqual(counts(1, 1));
    expect(await contents(pool, t)).toEqual([
      ['good', 1, '{bad}'],
      ['bad', 50, '{}'],
    ]);
    await pool.query(`TRUNCATE ${t}`);
    await upsert(t, pool, [{ k: 'good', points: 2 }, { k: 'bad' }]);
    expect(await valuesOf(pool, `SELECT points FROM ${t} ORDER BY k`)).toEqual([[2], [50]]);
  });

  test('compares a citext key as its index does, off the search path', async () => {
    const t = await createTable(
      pool,
      'k extensions.citext PRIMARY KEY, id serial, v int',
      `; INSERT INTO $t (k) VALUES ('a')`,
    );
    expect(
      await upsert(t, pool, [
        { k: 'A', v: 1 },
        { k: 'b', v: 2 },
        { k: 'B', v: 3 },
      ]),
    ).toEqual(counts(1, 1, 1));
    expect(await contents(pool, t)).toEqual([
      ['a', 1, 1],
      ['B', 2, 3],
    ]);
  });

  test("compares a key under its index's collation", async () => {
    await pool.query(
      `CREATE COLLATION IF NOT EXISTS caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false)`,
    );
    const t = await createTable(
      pool,
      'id serial, k text, v int',
      `; CREATE UNIQUE INDEX ON $t (k COLLATE caseless); INSERT INTO $t (k) VALUES ('a')`,
    );
    expect(
      await upsert(
        t,
        pool,
        [
          { k: 'A', v: 1 },
          { k: 'b', v: 2 },
          { k: 'B', v: 3 },
        ],
        { key: ['k'] },
      ),
    ).toEqual(counts(1, 1, 1));
    expect(await contents(pool, t)).toEqual([
      [1, 'a', 1],
      [2, 'B', 3],
    ]);
  });

  test('upserts on a deferrable key, which ON CONFLICT refuses', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, v int',
      '; INSERT INTO $t VALUES (1, 0)',
    );
    expect(
      await upsert(t, pool, [
        { id: 1, v: 1 },
        { id: 2, v: 2 },
      ]),
    ).toEqual(counts(1, 1));
  });

  test('writes through a view, with the defaults of the table beneath', async () => {
    const t = await createTable(
      pool,
      'id serial, k int UNIQUE, v int DEFAULT 9',
      '; CREATE VIEW $t_view AS SELECT * FROM $t',
    );
    const view = `${t}_view`;
    await insert(view, pool, [{ k: 1 }, { k: 2, v: null }, { k: 3 }]);
    expect(await upsert(view, pool, [{ k: 4, v: 4 }, { k: 1, v: 1 }, { k: 5 }], { key: ['k'] })).toEqual(counts(2, 1));
    expect(await contents(pool, t)).toEqual([
      [1, 1, 1],
      [2, 2, null],
      [3, 3, 9],
      [4, 4, 4],
      [5, 5, 9],
    ]);

    const alternating = range(400, (n) => ({ k: 10 + n, v: n % 2 ? n : undefined }));
    const { rows } = await insert(view, pool, alternating, { returning: ['k', 'v'] });
    expect(rows).toEqual(alternating.map(({ k, v }) => ({ k, v: v ?? 9 })));
  });

  test('follows rules', async () => {
    const t = await createTable(
      pool,
      'id int',
      '; CREATE TABLE $t_real (id int); CREATE RULE r AS ON INSERT TO $t DO INSTEAD INSERT INTO $t_real VALUES (NEW.id)',
    );
    expect(await insert(t, pool, [{ id: 1 }, { id: 2 }])).toEqual(counts(2));
    expect([await contents(pool, t), await contents(pool, `${t}_real`)]).toEqual([[], [[1], [2]]]);
  });

  test('fails rather than guess which input row a returned row belongs to', async () => {
    const t = await createTable(
      pool,
      'id int',
      `; CREATE TABLE $t_real (id int);
      CREATE RULE r AS ON INSERT TO $t DO INSTEAD INSERT INTO $t_real SELECT NEW.id FROM generate_series(1, 2) RETURNING *`,
    );
    await expect(insert(t, pool, [{ id: 1 }, { id: 2 }], { returning: true })).rejects.toMatchObject({
      code: 'ROWS_NOT_MATCHED',
    });
    expect(await contents(pool, `${t}_real`)).toEqual([]);
  });

  test('lets a row refer to one that comes much later', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY, parent int, filler text',
      '; ALTER TABLE $t ADD FOREIGN KEY (parent) REFERENCES $t',
    );
    const rows = range(2000, (id) => ({ id, parent: id === 1500 ? ' 1999' : 1999, filler: 'x'.repeat(500) }));
    expect(await insert(t, pool, rows)).toEqual(counts(2000));
  });

  test('takes odd names, another schema and a dropped column', async ({ task }) => {
    const schema = `Odd ${task.id}`;
    const names = ['order', 'CamelCase', 'we"ird', '__proto__', "a'); x", 'constructor', 't', 's', 'excluded', '$1'];
    await pool.query(`
      CREATE SCHEMA "${schema}";
      CREATE TABLE "${schema}"."source.x" (gone int, ${names.map((name) => `${pg.escapeIdentifier(name)} int`)}, PRIMARY KEY ("we""ird"));
      ALTER TABLE "${schema}"."source.x" DROP gone`);
    const table = `${schema}.source.x`;
    const all = (value) => Object.fromEntries(names.map((name) => [name, value]));
    await insert(table, pool, [all(1), { 'we"ird': 2 }]);
    const { rows } = await upsert(table, pool, [{ 'we"ird': 1, order: 5 }, all(2), all(3)], {
      returning: true,
      skipUnchanged: true,
    });
    expect(rows.map(Object.entries)).toEqual([{ ...all(1), order: 5 }, all(2), all(3)].map(Object.entries));
  });

  test('works through PgBouncer in transaction mode', async (context) => {
    needsPgBouncer(context);
    const t = await createTable(pool, 'id int PRIMARY KEY, v int');
    const bounced = new pg.Pool({ connectionString: viaPgBouncer(url), max: 3 });
    try {
      await Promise.all(range(9, (id) => insert(t, bounced, [{ id, v: 0 }])));
      const results = await Promise.all(
        range(9, (id) =>
          upsert(
            t,
            bounced,
            [
              { id, v: 1 },
              { id: id + 10, v: 1 },
            ],
            { prepare: true },
          ),
        ),
      );
      expect(results).toEqual(range(9, () => counts(1, 1)));
    } finally {
      await bounced.end();
    }
  });
});
