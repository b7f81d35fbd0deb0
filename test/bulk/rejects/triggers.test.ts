// Rejects on tables whose triggers and functions rewrite keys or look at other rows.
import { Readable } from 'node:stream';
import { copyInsert, copyUpsert } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { contents, createTable, failure, routes, valuesOf } from '../routes.js';

const { pool } = useDatabase();

const streamed = (copy) => (table, db, rows, options) => copy(table, db, Readable.from(rows), options);
const stream = { name: 'stream', insert: streamed(copyInsert), upsert: streamed(copyUpsert) };

/** `definition` follows CREATE, up to the function. */
const trigger = (definition, body) =>
  `; CREATE FUNCTION $t_run() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE other record; BEGIN ${body} END $$;
  CREATE ${definition} EXECUTE FUNCTION $t_run()`;
const rewriting = (body) => trigger('TRIGGER rewrite BEFORE INSERT ON $t FOR EACH ROW', body);

const KEYED = 'k text PRIMARY KEY, n int CHECK (n < 100), note text';
const LOWER = 'NEW.k := lower(NEW.k); RETURN NEW;';
const keyed = (...rows) => rows.map(([k, n]) => ({ k, n }));

/** Gives the rejects' indexes, and the first column of the stored rows. */
async function outcome(write, table, rows, options = {}) {
  const rejected = [];
  await write(table, pool, rows, { ...options, onReject: ({ rowIndex }) => rejected.push(rowIndex) });
  return [rejected.sort((a, b) => a - b), (await contents(pool, table)).map(([first]) => first)];
}

describe.each([routes[0], routes[1], stream])('$name', ({ insert, upsert }) => {
  const stored = (body) => createTable(pool, KEYED, `; INSERT INTO $t VALUES ('a', 1), ('b', 1)${rewriting(body)}`);
  const sync = (table, ...rows) => outcome(upsert, table, keyed(...rows), { deleteMissing: true });

  test.each([
    LOWER,
    'SELECT 1, lower(NEW.k) INTO STRICT NEW.n, NEW.k; NEW.n := 100 * (NEW.k = $x$a$x$)::int; RETURN NEW;',
    'SELECT lower(NEW.k), NEW.n, NEW.note INTO NEW; RETURN NEW;',
    'other := NEW; other.k := lower(NEW.k); RETURN other;',
  ])('a sync keeps the row of a reject whose key is rewritten: %s', async (body) => {
    const table = await stored(body);
    expect(await failure(sync(table, ['b', 2], ['A', 100]))).toMatchObject({ code: 'MISSING_KEY', rowIndex: 1 });
    expect(await contents(pool, table)).toHaveLength(2);
  });

  test('a sync goes on where no deleted row can be that of a reject', async () => {
    expect(await sync(await stored(LOWER), ['a', 100])).toEqual([[0], ['a']]);
    expect(await sync(await stored(LOWER), ['a', 2], ['b', 2], ['C', 100])).toEqual([[2], ['a', 'b']]);
    const reading = await stored('SELECT max(k) INTO NEW.note FROM $t WHERE k <> NEW.k; RETURN NEW;');
    expect(await sync(reading, ['a', 2], ['c', 100])).toEqual([[1], ['a']]);
  });

  const ENTRIES = 'id int PRIMARY KEY, n int CHECK (n < 100)';
  const entries = (...rows) => rows.map(([id, n]) => ({ id, n }));
  const BALANCED = `IF (SELECT sum(n) FROM $t) <> 0 THEN RAISE 'unbalanced'; END IF; RETURN NULL;`;
  const NO_SEVEN = `IF EXISTS (SELECT FROM $t WHERE n = 7) THEN RAISE 'seven'; END IF; RETURN NULL;`;

  describe.each([
    'CONSTRAINT TRIGGER $t_judge AFTER INSERT ON $t FOR EACH ROW',
    'CONSTRAINT TRIGGER $t_judge AFTER INSERT ON $t INITIALLY DEFERRED FOR EACH ROW',
    'TRIGGER judge AFTER INSERT ON $t',
  ])('%s', (definition) => {
    const judged = (body) => createTable(pool, ENTRIES, trigger(definition, body));

    test('rows that satisfy it only together are stored', async () => {
      const pair = entries([1, 5], [2, -5]);
      for (const write of [insert, upsert]) {
        expect(await outcome(write, await judged(BALANCED), pair)).toEqual([[], [1, 2]]);
        expect(await outcome(write, await judged(BALANCED), [{ id: 3, n: 100 }, ...pair])).toEqual([[0], [1, 2]]);
      }
      const twice = [...pair, ...entries([1, 9])];
      expect(await outcome(upsert, await judged(BALANCED), twice, { duplicates: 'error' })).toEqual([[2], [1, 2]]);
    });

    test('a row that it refuses makes no duplicate of the next', async () => {
      const rows = entries([1, 7], [1, 8], [1, 9], [2, 1]);
      expect((await outcome(upsert, await judged(NO_SEVEN), rows, { duplicates: 'error' })).join(' ')).toBe('0,2 1,2');
    });
  });

  test("under duplicates: 'error', a row whose rewritten key an earlier one has is rejected", async () => {
    const table = await createTable(pool, KEYED, rewriting(LOWER));
    const rows = keyed(['A', 1], ['B', 100], ['a', 2], ['b', 3], ['A', 4]);
    expect((await outcome(upsert, table, rows, { duplicates: 'error' }))[0]).toEqual([1, 2, 4]);
    expect((await valuesOf(pool, `SELECT k, n FROM ${table} ORDER BY 1`)).join(' ')).toBe('a,1 b,3');
  });

  test('a row that a deferred constraint refuses moves no sequence', async () => {
    const table = await createTable(
      pool,
      'id serial PRIMARY KEY, parent int',
      '; CREATE TABLE $t_p (id int PRIMARY KEY); ALTER TABLE $t ADD FOREIGN KEY (parent) REFERENCES $t_p INITIALLY DEFERRED',
    );
    const rows = [{ id: 5 }, { id: 2 ** 31 - 1, parent: 1 }];
    expect(await outcome(insert, table, rows, { advanceSequences: true })).toEqual([[1], [5]]);
    expect(await valuesOf(pool, `SELECT nextval('${table}_id_seq')::int`)).toEqual([[6]]);
  });

  const TREE = 'id int PRIMARY KEY, parent int, n int CHECK (n < 100)';

  test('a row whose CHECK needs an earlier row is stored', async () => {
    const table = await createTable(
      pool,
      TREE,
      `; CREATE FUNCTION $t_has(int) RETURNS bool STRICT LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM $t WHERE id = $1)';
      ALTER TABLE $t ADD CHECK ($t_has(parent))`,
    );
    const rows = [{ id: 1 }, { id: 2, parent: 1 }, { id: 3, parent: 9 }];
    expect(await outcome(insert, table, rows)).toEqual([[2], [1, 2]]);
  });

  test('a row whose parent goes into another partition is stored', async () => {
    const table = await createTable(
      pool,
      TREE,
      ` PARTITION BY RANGE (id); CREATE TABLE $t_a PARTITION OF $t FOR VALUES FROM (0) TO (10);
      CREATE TABLE $t_b PARTITION OF $t DEFAULT; ALTER TABLE $t_b ADD FOREIGN KEY (parent) REFERENCES $t_a`,
    );
    const rows = [{ id: 1 }, { id: 11, parent: 1 }, { id: 12, parent: 2 }, { id: 2 }, { id: 13, parent: 3 }];
    expect(await outcome(insert, table, rows)).toEqual([[4], [1, 2, 11, 12]]);
  });

  test("a deferred trigger may share its name with another table's constraint", async () => {
    const definition = 'CONSTRAINT TRIGGER $t_same AFTER INSERT ON $t INITIALLY DEFERRED FOR EACH ROW';
    const namesake = '; CREATE TABLE $t_other (n int CONSTRAINT $t_same CHECK (n > 0))';
    const table = await createTable(pool, ENTRIES, trigger(definition, BALANCED) + namesake);
    expect(await outcome(insert, table, entries([1, 5], [2, 100], [3, -5]))).toEqual([[1], [1, 3]]);
  });

  test('a row that only a later one would excuse is rejected, though the table has a deferred trigger', async () => {
    const overdrawn = `IF (SELECT sum(n) FROM $t) < 0 THEN RAISE 'overdrawn'; END IF; RETURN NULL;`;
    const table = await createTable(
      pool,
      ENTRIES,
      `${trigger('TRIGGER funds AFTER INSERT ON $t FOR EACH ROW', overdrawn)};
      CREATE CONSTRAINT TRIGGER $t_late AFTER INSERT ON $t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION $t_run()`,
    );
    expect(await outcome(insert, table, entries([1, 5], [2, -9], [3, 20]))).toEqual([[1], [1, 3]]);
  });
});
