// A write means: take away the duplicates that lose, then write the rows one at a time in input order.
import { randomBytes } from 'node:crypto';
import { bulkDelete, bulkUpdate } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { serverVersion, useDatabase } from '../support/database.js';
import { against, coldAndWarm, contents, counts, createTable, range, valuesOf, withClient } from './routes.js';

const { pool, url } = useDatabase();
const role = `writer_${randomBytes(4).toString('hex')}`;

beforeAll(() =>
  pool.query(`
    CREATE ROLE ${role};
    CREATE EXTENSION btree_gist;
    CREATE TYPE pair AS (a int, b text);
    CREATE FUNCTION hash() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.password := '#' || NEW.password; RETURN NEW; END $$;
    CREATE FUNCTION cents() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.v := NEW.v * 100; RETURN NEW; END $$;
    CREATE FUNCTION drop_odd() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN CASE WHEN NEW.k % 2 = 0 THEN NEW END; END $$`),
);
afterAll(() => pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`));

const KV = 'k int PRIMARY KEY, v int';
const VIEW = '; CREATE VIEW $t_view AS SELECT * FROM $t';
const ONE_PARTITION = ' PARTITION BY LIST (k); CREATE TABLE $t_all PARTITION OF $t DEFAULT';
const key = ['k'];
const pairs = (...list) => list.map(([k, v]) => ({ k, v }));
const race = (rival, write) => against({ pool, url }, rival, write);

describe.each(coldAndWarm)('$name', ({ name, insert, upsert, warmed }) => {
  const writes = name.startsWith('bulk') ? [upsert, warmed(bulkUpdate)] : [upsert];

  test.each([
    ['the table', '', '$t', ''],
    ['a partition', ONE_PARTITION, '$t_all', ''],
    ['the table under a view', VIEW, '$t', '_view'],
  ])('an UPDATE OF trigger on %s fires only for rows that give its column', async (_, more, on, suffix) => {
    for (const write of writes) {
      const t = await createTable(
        pool,
        'k int PRIMARY KEY, password text, name text',
        `${more}; INSERT INTO $t VALUES (1, '#a'), (2, '#b');
        CREATE TRIGGER x BEFORE UPDATE OF password ON ${on} FOR EACH ROW EXECUTE FUNCTION hash()`,
      );
      const rows = [
        { k: 1, password: 'c' },
        { k: 2, name: 'n' },
      ];
      expect(await write(t + suffix, pool, rows, { key })).toEqual(counts(0, 2));
      expect(await contents(pool, t)).toEqual([
        [1, '#c', null],
        [2, '#b', 'n'],
      ]);
    }
  });

  test('so does each of many such triggers, whatever the rows give', async () => {
    const names = range(7, (i) => `c${i}`);
    const triggers = names.map(
      (c) => `CREATE TRIGGER ${c} BEFORE UPDATE OF ${c} ON $t FOR EACH ROW EXECUTE FUNCTION hash()`,
    );
    const t = await createTable(
      pool,
      `k int PRIMARY KEY, password text DEFAULT '', ${names.map((c) => `${c} int`)}`,
      `; INSERT INTO $t SELECT generate_series(0, 69); ${triggers.join(';')}`,
    );
    const rows = range(70, (k) => ({
      k,
      ...Object.fromEntries(names.filter((_, i) => k & (1 << i)).map((c) => [c, 1])),
    }));
    expect(await upsert(t, pool, rows)).toEqual(counts(0, 69, 1));
    expect(await valuesOf(pool, `SELECT k FROM ${t} WHERE length(password) <> num_nonnulls(${names})`)).toEqual([]);
  });

  test.each(['UNIQUE (v)', 'EXCLUDE (v WITH =)'])(
    'a row takes a value under %s that an earlier one gave up',
    async (rule) => {
      for (const write of writes) {
        const t = await createTable(
          pool,
          `${KV}, ${rule}`,
          '; INSERT INTO $t SELECT n, n FROM generate_series(1, 6) n',
        );
        const shifted = range(6, (n) => ({ k: 6 - n, v: 7 - n }));
        const { rows, outcomes } = await write(t, pool, [{ k: 1, v: 3 }, ...shifted], { returning: true });
        expect([rows.slice(1), outcomes]).toEqual([shifted, ['skipped', ...range(6, () => 'updated')]]);
        expect(await write(t, pool, pairs([1, 1], [2, 2], [3, 3]))).toEqual(counts(0, 3));
        await expect(write(t, pool, pairs([1, 0], [2, 3], [3, 9]))).rejects.toMatchObject({ rowIndex: 1, field: 'v' });
      }
    },
  );

  test('triggers see the updated rows in input order', async () => {
    for (const write of writes) {
      const t = await createTable(
        pool,
        `${KV}, turn int`,
        `; INSERT INTO $t SELECT generate_series(1, 5); CREATE SEQUENCE $t_turns;
        CREATE FUNCTION $t_turn() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.turn := nextval('$t_turns'); RETURN NEW; END $$;
        CREATE TRIGGER x BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION $t_turn()`,
      );
      await write(t, pool, pairs([4, 1], [1, 2], [5, 3], [2, 4], [3, 5]));
      expect(await valuesOf(pool, `SELECT count(*)::int FROM ${t} WHERE turn = v`)).toEqual([[5]]);
    }
  });

  test('a row that is only updated need not be fit to insert', async () => {
    const t = await createTable(
      pool,
      `${KV}, owner text NOT NULL DEFAULT current_setting('app.user', true)`,
      `; INSERT INTO $t VALUES (1, 0, 'a')`,
    );
    expect(await upsert(t, pool, pairs([1, 1]))).toEqual(counts(0, 1));
    const parent = await createTable(
      pool,
      'k int, v int, region int DEFAULT 0',
      ` PARTITION BY LIST (region); CREATE TABLE $t_1 PARTITION OF $t (PRIMARY KEY (k)) FOR VALUES IN (1);
      INSERT INTO $t VALUES (1, 0, 1)`,
    );
    expect(await upsert(`${parent}_1`, pool, pairs([1, 1]))).toEqual(counts(0, 1));
    expect([await contents(pool, t), await contents(pool, parent)]).toEqual([[[1, 1, 'a']], [[1, 1, 1]]]);
  });

  test('a value that a row leaves is not judged by a NOT VALID check of its domain', async () => {
    for (const write of writes) {
      const t = await createTable(
        pool,
        KV,
        `; CREATE DOMAIN $t_code AS varchar(3); ALTER TABLE $t ADD code $t_code;
        INSERT INTO $t VALUES (1, 0, 'old'), (2, 0, 'old'); ALTER DOMAIN $t_code ADD CHECK (VALUE <> 'old') NOT VALID`,
      );
      const rows = (code) => [
        { k: 1, v: 1 },
        { k: 2, code },
      ];
      await expect(write(t, pool, rows('old'))).rejects.toMatchObject({ code: '23514', rowIndex: 1 });
      await expect(write(t, pool, rows('long'))).rejects.toMatchObject({ code: '22001', rowIndex: 1 });
      expect(await write(t, pool, rows('old'), { skipUnchanged: true })).toEqual(counts(0, 1, 1));
      expect(await write(t, pool, rows('new'))).toEqual(counts(0, 2));
      expect((await contents(pool, t)).join(' ')).toBe('1,1,old 2,0,new');
    }
  });

  test('a row that loses is neither refused nor blamed', async () => {
    const t = await createTable(pool, `${KV} CHECK (v > 0)`);
    const rows = pairs([1, -1], [1, 1], [2, -2]);
    await expect(upsert(t, pool, rows)).rejects.toMatchObject({ code: '23514', rowIndex: 2 });
    await expect(insert(t, pool, rows, { duplicates: 'last' })).rejects.toMatchObject({ code: '23514', rowIndex: 2 });
    expect(await upsert(t, pool, rows.slice(0, 2))).toEqual(counts(1, 0, 1));
  });

  test('a sequence that is behind is an error, also with nothing to update', async () => {
    const t = await createTable(pool, 'k serial PRIMARY KEY, v int', '; INSERT INTO $t VALUES (1, 0)');
    const taken = { code: 'DEFAULT_KEY_TAKEN', rowIndex: 0 };
    await expect(upsert(t, pool, [{ v: 1 }], { update: [] })).rejects.toMatchObject(taken);
  });

  test('a row that a trigger drops is skipped, also if it gives only its key', async () => {
    const t = await createTable(
      pool,
      KV,
      '; CREATE TRIGGER x BEFORE INSERT ON $t FOR EACH ROW EXECUTE FUNCTION drop_odd()',
    );
    expect(await upsert(t, pool, [{ k: 1 }, { k: 2 }], { returning: key })).toEqual({
      ...counts(1, 0, 1),
      rows: [undefined, { k: 2 }],
      outcomes: ['skipped', 'inserted'],
    });
  });

  test('a generated key is not enough without what it is made of', async () => {
    const t = await createTable(pool, 'email text, k text GENERATED ALWAYS AS (lower(email)) STORED UNIQUE, v int');
    const refusal = { code: 'MISSING_KEY', field: 'k' };
    await expect(upsert(t, pool, [{ k: 'a', v: 1 }], { key })).rejects.toMatchObject({ ...refusal, rowIndex: 0 });
    await expect(upsert(t, pool, [{ email: 'B' }, { k: 'a' }], { key })).rejects.toMatchObject({
      ...refusal,
      rowIndex: 1,
    });
    expect(await contents(pool, t)).toEqual([]);
  });

  test('a key that matches two rows is an error, also if one of them is unchanged', async () => {
    const t = await createTable(pool, 'k int, v int', `${VIEW}; INSERT INTO $t VALUES (1, 1), (1, 2)`);
    for (const write of writes) {
      const writing = write(`${t}_view`, pool, pairs([1, 1]), { key, skipUnchanged: true });
      await expect(writing).rejects.toMatchObject({ code: 'KEY_NOT_UNIQUE', rowIndex: 0 });
    }
  });

  if (serverVersion >= 180000)
    test('a WITHOUT OVERLAPS key identifies rows, and refuses overlaps', async () => {
      const t = await createTable(pool, 'k int, span int4range, v int, PRIMARY KEY (k, span WITHOUT OVERLAPS)');
      const row = (span, v) => ({ k: 1, span, v });
      expect(await upsert(t, pool, [row('[1,3)', 1)])).toEqual(counts(1));
      expect(await upsert(t, pool, [row('[1,3)', 2), row('[3,5)', 2)])).toEqual(counts(1, 1));
      await expect(upsert(t, pool, [row('[7,8)', 3), row('[2,4)', 3)])).rejects.toMatchObject({
        code: '23P01',
        rowIndex: 1,
      });
      expect(await insert(t, pool, [row('[2,4)', 4)], { key: ['k', 'span'], onConflict: 'ignore' })).toEqual(
        counts(0, 0, 1),
      );
    });

  test('a row that a policy shows and does not let change is an error', async () => {
    for (const type of ['int', 'numeric']) {
      const t = await createTable(
        pool,
        `k ${type} PRIMARY KEY, v int`,
        `; INSERT INTO $t VALUES (1, 0); ALTER TABLE $t ENABLE ROW LEVEL SECURITY; GRANT ALL ON $t TO ${role};
        CREATE POLICY a ON $t FOR SELECT USING (true); CREATE POLICY b ON $t USING (k > 1)`,
      );
      await withClient(url, async (db) => {
        await db.query(`SET ROLE ${role}`);
        await expect(upsert(t, db, pairs([2, 1], [1, 1]))).rejects.toMatchObject({ code: '42501', rowIndex: 1 });
        expect((await upsert(t, db, pairs([1, 1]), { update: [], returning: ['v'] })).rows).toEqual([{ v: 0 }]);
      });
    }
  });

  test('a child may come before its parent, for a role with no right on the sequence', async () => {
    const t = await createTable(
      pool,
      'k int GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY, parent int',
      `; ALTER TABLE $t ADD FOREIGN KEY (parent) REFERENCES $t; GRANT ALL ON $t TO ${role}`,
    );
    await withClient(url, async (db) => {
      await db.query(`SET ROLE ${role}`);
      expect(await insert(t, db, [{ parent: -1 }, { k: -1 }])).toEqual(counts(2));
      const many = range(200, (n) => (n % 2 ? { k: -1 - n } : { parent: -200 }));
      expect(await upsert(t, db, many)).toEqual(counts(200));
    });
  });

  test('rows that take turns to leave out a hidden default still go in input order', async () => {
    const t = await createTable(
      pool,
      'k int GENERATED BY DEFAULT AS IDENTITY, v int UNIQUE, n int',
      `${VIEW}; GRANT ALL ON $t_view TO ${role}`,
    );
    const rows = range(150, (n) => ({ k: n % 2 ? -n : undefined, v: (n + 1) >> 1, n }));
    await withClient(url, async (db) => {
      await db.query(`SET ROLE ${role}`);
      expect(await insert(`${t}_view`, db, rows, { onConflict: 'ignore' })).toEqual(counts(76, 0, 74));
    });
    expect(await valuesOf(pool, `SELECT n FROM ${t} WHERE n % 2 = 0`)).toEqual([[0]]);
  });

  test.each([
    ['cidr', '10.0.0.0/8'],
    ['int4range', '[1,3)'],
    ['pair', '(1,a)'],
    ['varchar(3)', 'a'],
    ['bit(2)', '10'],
    ['regclass', 'pg_class'],
  ])('a key of %s is looked up', async (type, k) => {
    const t = await createTable(pool, `k ${type} PRIMARY KEY, v int, id serial`);
    expect(await upsert(t, pool, pairs([k, 1]))).toEqual(counts(1));
    expect(await upsert(t, pool, pairs([k, 2]))).toEqual(counts(0, 1));
  });

  test('a view has the defaults that the table beneath has now', async () => {
    const t = await createTable(pool, `${KV} DEFAULT 1`, '; CREATE VIEW $t_view AS SELECT v AS "{w", k FROM $t');
    await withClient(url, async (db) => {
      await insert(`${t}_view`, db, [{ k: 1 }, { k: 2, '{w': 0 }]);
      await pool.query(`ALTER TABLE ${t} ALTER v SET DEFAULT 2`);
      await insert(`${t}_view`, db, [{ k: 3 }, { k: 4, '{w': 0 }]);
    });
    expect((await contents(pool, t)).map(([, v]) => v)).toEqual([1, 0, 2, 0]);
  });

  describe('with a rival that commits while the write waits', () => {
    const create = (more = '') => createTable(pool, KV, `${more}; INSERT INTO $t VALUES (1, 1), (2, 2)`);

    test('a row that was unchanged is judged again', async () => {
      for (const write of writes) {
        const t = await create();
        await race(`UPDATE ${t} SET v = 9`, () => write(t, pool, pairs([1, 1], [2, 5]), { skipUnchanged: true }));
        expect((await contents(pool, t)).map(([, v]) => v)).toEqual([1, 5]);
      }
    });

    test('a batch that is larger than the table sees all that it did', async () => {
      for (const skipUnchanged of [false, true]) {
        const t = await createTable(
          pool,
          `${KV}, id serial`,
          '; INSERT INTO $t SELECT n, 0 FROM generate_series(0, 9) n',
        );
        const rows = range(2100, (k) => ({ k, v: k > 7 ? 1 : 0 }));
        const rival = `UPDATE ${t} SET v = 9 WHERE k IN (0, 8); DELETE FROM ${t} WHERE k IN (1, 9)`;
        const updated = skipUnchanged ? 2 : 8;
        expect(await race(rival, () => upsert(t, pool, rows, { skipUnchanged }))).toEqual(
          counts(2092, updated, 8 - updated),
        );
        expect(await valuesOf(pool, `SELECT k, v FROM ${t} ORDER BY k`)).toEqual(rows.map(Object.values));
      }
    });

    test('a key that was missing is looked for again', async () => {
      for (const write of writes) {
        const t = await create();
        const rival = `INSERT INTO ${t} VALUES (3, 9); UPDATE ${t} SET v = 9`;
        expect(await race(rival, () => write(t, pool, pairs([3, 0], [2, 0])))).toEqual(counts(0, 2));
      }
      const t = await create();
      const rival = `INSERT INTO ${t} VALUES (3, 9); UPDATE ${t} SET v = 9`;
      expect(await race(rival, () => warmed(bulkDelete)(t, pool, [{ k: 3 }, { k: 2 }]))).toEqual({ deleted: 2 });
    });

    test.each([
      ['with nothing to update', '', { update: [], returning: true }],
      ['through a view', '_view', { key }],
      ['through a view, with nothing to update', '_view', { key, update: [], returning: true }],
    ])('a key that it deletes is inserted %s', async (_, suffix, options) => {
      const t = await create(VIEW);
      expect(await race(`DELETE FROM ${t}`, () => upsert(t + suffix, pool, pairs([1, 7]), options))).toMatchObject(
        counts(1),
      );
      expect(await contents(pool, t)).toEqual([[1, 7]]);
    });

    test('a key that it deletes is inserted through the triggers of a view', async () => {
      const t = await create(`${VIEW}; CREATE FUNCTION $t_write() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
          IF TG_OP = 'INSERT' THEN INSERT INTO $t VALUES (NEW.*); ELSE UPDATE $t SET v = NEW.v WHERE k = OLD.k; END IF;
          RETURN NEW;
        END $$; CREATE TRIGGER x INSTEAD OF INSERT OR UPDATE ON $t_view FOR EACH ROW EXECUTE FUNCTION $t_write()`);
      expect(await race(`DELETE FROM ${t}`, () => upsert(`${t}_view`, pool, pairs([1, 7]), { key }))).toEqual(
        counts(1),
      );
      expect(await contents(pool, t)).toEqual([[1, 7]]);
    });

    test('a trigger changes a value once, although the key is inserted meanwhile', async () => {
      const t = await createTable(
        pool,
        KV,
        '; CREATE TRIGGER x BEFORE INSERT OR UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION cents()',
      );
      expect(await race(`INSERT INTO ${t} VALUES (1, 1)`, () => upsert(t, pool, pairs([1, 2])))).toEqual(counts(0, 1));
      expect(await contents(pool, t)).toEqual([[1, 200]]);
    });

    test('a write in a transaction of its own starts again under SERIALIZABLE', async () => {
      const t = await create();
      await withClient(url, async (db) => {
        await db.query(`SET default_transaction_isolation = 'serializable'`);
        expect(await race(`UPDATE ${t} SET v = 9`, () => upsert(t, db, pairs([1, 3])))).toEqual(counts(0, 1));
      });
    });
  });

  test.each([
    ['a view with no index', 'k int, v int', '_view'],
    ['a view', KV, '_view'],
    ['a deferrable key', 'k int PRIMARY KEY DEFERRABLE, v int', ''],
    ['a deferred key', 'k int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, v int', ''],
  ])('under REPEATABLE READ, upserts on %s store a key once', async (_, columns, suffix) => {
    const t = await createTable(pool, columns, VIEW);
    const write = (db, k) => upsert(t + suffix, db, pairs([k, 0]), { key });
    await withClient(url, async (db) => {
      await db.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
      await write(pool, 1);
      await expect(write(db, 1)).rejects.toMatchObject({ code: '40001' });
      await db.query(`COMMIT; SET default_transaction_isolation = 'repeatable read'`);
      await withClient(url, async (first) => {
        await first.query('BEGIN');
        await write(first, 2);
        expect(await against({ pool, client: first }, '', () => write(db, 2))).toEqual(counts(0, 1));
      });
    });
    expect((await contents(pool, t)).map(([k]) => k)).toEqual([1, 2]);
  });
});
