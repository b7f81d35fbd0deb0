import { randomBytes } from 'node:crypto';
import { bulkInsert, bulkUpsert } from 'pgstruct';
import { describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, range, routes, untilBlocked, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();

/** Runs `use` on a connection that has written to the table often enough to trust its plan. */
const warmedUp = (write, table, row, use) =>
  withClient(url, async (client) => {
    for (let call = 0; call < 3; call++) {
      await write(table, client, [row]);
      await pool.query(`DELETE FROM ${table}`);
    }
    return use(client);
  });

test.each(Object.entries({ bulkInsert, bulkUpsert }))(
  'a small %s takes one round trip once the table is known',
  async (_, write) => {
    const t = await createTable(pool, 'id int PRIMARY KEY, v int');
    await warmedUp(write, t, { id: 0, v: 0 }, async (client) => {
      const answers = vi.fn();
      client.connection.on('readyForQuery', answers);
      expect(
        await write(
          t,
          client,
          range(10, (id) => ({ id, v: id })),
        ),
      ).toEqual(counts(10));
      expect(answers).toHaveBeenCalledTimes(1);
    });
  },
);

const cached = routes.filter(({ name }) => name !== 'bulk as text');
const writes = cached.flatMap(({ name, insert, upsert }) => [
  { name: `${name} insert`, write: insert },
  { name: `${name} upsert`, write: upsert },
]);

describe.each(writes)('$name after a change', ({ write }) => {
  test.each([
    ['int', 'ALTER v TYPE float4', { v: 7 }, '7'],
    ['int', 'ALTER v TYPE numeric', { v: 1.5 }, '1.5'],
    ['text', 'ALTER v TYPE jsonb USING NULL', { v: '42' }, '"42"'],
    ['varchar(2)', 'ALTER v TYPE varchar(5)', { v: 'hello' }, 'hello'],
    ['timestamp(0)', 'ALTER v TYPE timestamp(3)', { v: '2024-01-01 00:00:00.123' }, '2024-01-01 00:00:00.123'],
    ['int', 'DROP v, ADD v text', { v: '007' }, '007'],
    ['int GENERATED ALWAYS AS (id) STORED', 'ALTER v DROP EXPRESSION', { v: 7 }, '7'],
    ['int DEFAULT 1', 'ALTER v SET DEFAULT 2', {}, '2'],
  ])('of %s by %s', async (type, change, row, stored) => {
    const t = await createTable(pool, `id int PRIMARY KEY, v ${type}`);
    await warmedUp(write, t, { id: 0 }, async (client) => {
      await pool.query(`ALTER TABLE ${t} ${change}`);
      await write(t, client, [
        { id: 1, ...row },
        { id: 2, v: null },
      ]);
    });
    expect(await valuesOf(pool, `SELECT v::text FROM ${t} ORDER BY id`)).toEqual([[stored], [null]]);
  });

  test("of a domain's default or a composite's attributes", async ({ task }) => {
    const [domain, composite] = [`"d${task.id}"`, `"c${task.id}"`];
    await pool.query(`CREATE DOMAIN ${domain} AS int DEFAULT 1; CREATE TYPE ${composite} AS (a int)`);
    const withDomain = await createTable(pool, `id int PRIMARY KEY, v ${domain}`);
    await warmedUp(write, withDomain, { id: 0 }, async (client) => {
      await pool.query(`ALTER DOMAIN ${domain} SET DEFAULT 2`);
      await write(withDomain, client, [{ id: 1 }, { id: 2, v: 9 }]);
    });
    const withComposite = await createTable(pool, `id int PRIMARY KEY, v ${composite}`);
    await warmedUp(write, withComposite, { id: 0 }, async (client) => {
      await pool.query(`ALTER TYPE ${composite} ADD ATTRIBUTE b int`);
      await write(withComposite, client, [{ id: 1, v: '(1,2)' }]);
    });
    expect([await contents(pool, withDomain), await contents(pool, withComposite)]).toEqual([
      [
        [1, 2],
        [2, 9],
      ],
      [[1, '(1,2)']],
    ]);
  });

  test('that drops the table, or makes it anew', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY');
    await warmedUp(write, t, { id: 0 }, async (client) => {
      await pool.query(`DROP TABLE ${t}`);
      await client.query('BEGIN');
      await expect(write(t, client, [{ id: 1 }])).rejects.toMatchObject({ code: 'UNKNOWN_TABLE' });
      await client.query(`CREATE TABLE ${t} (id text PRIMARY KEY)`);
      await write(t, client, [{ id: '01' }]);
      expect(await contents(client, t)).toEqual([['01']]);
    });
  });

  test('of the search path', async () => {
    const t = await createTable(
      pool,
      'id int PRIMARY KEY',
      '; CREATE SCHEMA $t; CREATE TABLE $t.$t (id int PRIMARY KEY)',
    );
    await warmedUp(write, t, { id: 0 }, async (client) => {
      await client.query(`SET search_path = ${t}`);
      await write(t, client, [{ id: 1 }]);
    });
    expect([await contents(pool, t), await contents(pool, `${t}.${t}`)]).toEqual([[], [[1]]]);
  });

  test('of the role, to one under row-level security', async () => {
    const role = `guest_${randomBytes(4).toString('hex')}`;
    const t = await createTable(
      pool,
      'id int PRIMARY KEY',
      '; ALTER TABLE $t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON $t USING (true)',
    );
    await pool.query(`CREATE ROLE ${role}; GRANT ALL ON ${t} TO ${role}`);
    try {
      await warmedUp(write, t, { id: 0 }, async (client) => {
        await client.query(`SET ROLE ${role}`);
        expect(await write(t, client, [{ id: 1 }])).toEqual(counts(1));
      });
    } finally {
      await pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`);
    }
  });

  test('that is still uncommitted when the write begins', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY, v numeric');
    await warmedUp(write, t, { id: 0 }, (client) =>
      withClient(url, async (migration) => {
        await migration.query(`BEGIN; ALTER TABLE ${t} ALTER v TYPE int`);
        const writing = write(t, client, [{ id: 1, v: 1.5 }]).catch((error) => error);
        await untilBlocked(pool);
        await migration.query('COMMIT');
        expect(await writing).toMatchObject({ name: 'WriteError', field: 'v' });
      }),
    );
  });

  test("that the transaction's snapshot cannot see", async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY, v int');
    await warmedUp(write, t, { id: 0 }, async (client) => {
      await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
      await pool.query(`ALTER TABLE ${t} ALTER v TYPE float4`);
      await expect(write(t, client, [{ id: 1, v: 7 }])).rejects.toMatchObject({ code: 'TABLE_CHANGED' });
    });
  });
});

describe.each(cached)('$name upsert', ({ upsert }) => {
  test('follows the primary key to another column', async () => {
    const t = await createTable(
      pool,
      'a int NOT NULL UNIQUE, b int NOT NULL UNIQUE, v int',
      '; ALTER TABLE $t ADD CONSTRAINT $t_pk PRIMARY KEY (a)',
    );
    await warmedUp(upsert, t, { a: 0, b: 0, v: 0 }, async (client) => {
      await pool.query(
        `INSERT INTO ${t} VALUES (1, 1, 1); ALTER TABLE ${t} DROP CONSTRAINT ${t}_pk, ADD PRIMARY KEY (b)`,
      );
      expect(await upsert(t, client, [{ a: 2, b: 1, v: 2 }])).toEqual(counts(0, 1));
    });
  });

  test('notices a trigger on a table that had one before', async () => {
    const trigger = (t) => `CREATE TRIGGER x BEFORE INSERT ON ${t} FOR EACH ROW EXECUTE FUNCTION refuse()`;
    await pool.query(
      `CREATE OR REPLACE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$`,
    );
    const t = await createTable(pool, 'id int PRIMARY KEY, v int', `; ${trigger('$t')}; DROP TRIGGER x ON $t`);
    await warmedUp(upsert, t, { id: 0, v: 0 }, async (client) => {
      await pool.query(`INSERT INTO ${t} VALUES (1, 1); ${trigger(t)}`);
      expect(await upsert(t, client, [{ id: 1, v: 2 }])).toEqual(counts(0, 1));
    });
  });

  test('settles duplicates and traces errors by a plan that it trusts', async () => {
    const t = await createTable(pool, 'id int PRIMARY KEY, v int CHECK (v >= 0)');
    await warmedUp(upsert, t, { id: 0, v: 0 }, async (client) => {
      expect(
        await upsert(t, client, [
          { id: 1, v: 1 },
          { id: 1, v: 2 },
        ]),
      ).toEqual(counts(1, 0, 1));
      await expect(
        upsert(t, client, [
          { id: 1, v: 3 },
          { id: 2, v: -1 },
        ]),
      ).rejects.toMatchObject({ rowIndex: 1, field: 'v' });
    });
    expect(await contents(pool, t)).toEqual([[1, 2]]);
  });
});
