import { bulkInsert, bulkUpdate } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { coldAndWarm, contents, counts, createTable, failure, range, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();

describe.each(coldAndWarm)('$name', ({ insert, upsert }) => {
  test('advanceSequences keeps a new row from drawing an id that a later row gives', async () => {
    for (const write of [insert, upsert]) {
      for (const onReject of [undefined, () => {}]) {
        const t = await createTable(pool, 'id serial PRIMARY KEY, name text');
        await write(t, pool, [{ name: 'New' }, { id: 1, name: 'Ada' }], { advanceSequences: true, onReject });
        expect(await contents(pool, t), `${write === insert} ${onReject}`).toEqual([
          [1, 'Ada'],
          [2, 'New'],
        ]);
      }
    }
  });

  test('advanceSequences follows a default that casts nextval', async () => {
    const t = await createTable(
      pool,
      'id int',
      `; CREATE SEQUENCE $t_ids; ALTER TABLE $t ALTER id SET DEFAULT nextval('$t_ids')::int`,
    );
    await insert(t, pool, [{ id: 7 }], { advanceSequences: true });
    expect(await valuesOf(pool, `INSERT INTO ${t} DEFAULT VALUES RETURNING id`)).toEqual([[8]]);
  });

  test.each(['', `SELECT setval('$t_id_seq', 1)`])(
    'onConflict does not skip new rows for a sequence that is behind: %s',
    async (more) => {
      const t = await createTable(
        pool,
        'id serial PRIMARY KEY, name text UNIQUE',
        `; INSERT INTO $t SELECT n, n FROM generate_series(1, 5) n; ${more}`,
      );
      for (const options of [{}, { onReject() {} }]) {
        const error = await failure(insert(t, pool, [{ name: 'new' }], { onConflict: 'ignore', ...options }));
        expect(error).toMatchObject({ code: 'DEFAULT_KEY_TAKEN', column: 'id' });
      }
      await pool.query(`SELECT setval('${t}_id_seq', 6, false)`);
      expect(await insert(t, pool, [{ name: '1' }, { name: 'new' }], { onConflict: 'ignore' })).toEqual(
        counts(1, 0, 1),
      );
    },
  );
});

test('advanceSequences names the grant that it lacks', async () => {
  const role = `loader_${Math.random().toString(36).slice(2)}`;
  const t = await createTable(
    pool,
    'id serial',
    `; CREATE ROLE ${role}; GRANT ALL ON $t TO ${role}; GRANT USAGE ON $t_id_seq TO ${role}`,
  );
  try {
    await withClient(url, async (db) => {
      await db.query(`SET ROLE ${role}`);
      const { code, message } = await failure(bulkInsert(t, db, [{ id: 50_000 }], { advanceSequences: true }));
      expect(code).toBe('42501');
      await pool.query(`${/GRANT .*_seq/.exec(message)[0]} TO ${role}`);
      expect(await bulkInsert(t, db, [{ id: 50_000 }], { advanceSequences: true })).toEqual(counts(1));
    });
  } finally {
    await pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`);
  }
});

test('a subquery in set sees the rows that the call has written so far', async () => {
  const t = await createTable(pool, 'id int PRIMARY KEY, pos int', '; INSERT INTO $t VALUES (1, 1), (2, 1), (3, 1)');
  await bulkUpdate(
    t,
    pool,
    range(3, (at) => ({ id: at + 1 })),
    { set: { pos: `(select max(pos) + 1 from ${t})` } },
  );
  expect((await contents(pool, t)).map(([, pos]) => pos)).toEqual([2, 3, 4]);
});
