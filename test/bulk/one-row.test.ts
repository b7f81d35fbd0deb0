import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { bulkUpdate, Column, NoRowsError, Table, transact, update, upsert } from 'pgstruct';
import { createMock } from 'pgstruct/testing';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { poolOfOne, proxyTo } from '../support/harness.js';
import { connect, queryOnly } from '../support/routes.js';
import { contents } from './routes.js';

const { pool, url } = useDatabase();

@Table('items')
class Item {
  id;
  name;
  stock;
}

const item = (id, name, stock) => Object.assign(new Item(), { id, name, stock });
const reset = () => pool.query(`DELETE FROM items; INSERT INTO items VALUES (1, 'a', 5)`);

beforeEach(async () => {
  await pool.query(
    'DROP TABLE IF EXISTS items; CREATE TABLE items (id int PRIMARY KEY, name text, stock int8 DEFAULT 7)',
  );
  await reset();
});

describe.each([
  ["pg's client", (client) => client],
  ['an object with only query', queryOnly],
])('on %s', (_, wrap) => {
  /** Checks a call's outcome and what is then stored, from the connection's first call until it is warm. */
  async function expectEachTime(call, outcome, stored) {
    const db = wrap(await connect(url));
    for (let run = 0; run < 4; run++) {
      await reset();
      const given = await (run === 3 ? transact(db, call) : call(db)).catch(({ code }) => code);
      expect([given, await contents(pool, 'items')], `run ${run}`).toStrictEqual([outcome, stored]);
    }
  }
  const UNTOUCHED = [[1, 'a', '5']];
  const HUGE = 2n ** 60n + 1n;

  test.each([
    [{ id: 1, name: 'b' }, {}, item(1, 'b', 5), [[1, 'b', '5']]],
    [{ id: 1, name: null, stock: 6 }, { update: ['name'] }, item(1, null, 5), [[1, null, '5']]],
    [{ id: 1 }, {}, item(1, 'a', 5), UNTOUCHED],
    [{ id: 1, name: 'a' }, { skipUnchanged: true }, item(1, 'a', 5), UNTOUCHED],
    [{ id: 1, name: 'b' }, { skipUnchanged: true }, item(1, 'b', 5), [[1, 'b', '5']]],
    [{ id: 1, stock: HUGE }, {}, 'UNSAFE_INTEGER', UNTOUCHED],
  ])('update and upsert of %o with %o', async (row, options, outcome, stored) => {
    for (const write of [update, upsert]) await expectEachTime((db) => write(Item, db, row, options), outcome, stored);
  });

  test.each([
    [update, { id: 2, name: 'b' }, {}, 'NO_ROWS', UNTOUCHED],
    [update, { id: 2 }, {}, 'NO_ROWS', UNTOUCHED],
    [update, { name: 'b' }, {}, 'MISSING_KEY', UNTOUCHED],
    [update, { name: 'a', stock: 6 }, { key: ['name'] }, item(1, 'a', 6), [[1, 'a', '6']]],
    [upsert, { id: 2, name: 'b' }, {}, item(2, 'b', 7), [...UNTOUCHED, [2, 'b', '7']]],
    [upsert, { id: 2, stock: HUGE }, {}, 'UNSAFE_INTEGER', UNTOUCHED],
    [upsert, { id: 1, name: 'b' }, { update: [] }, item(1, 'a', 5), UNTOUCHED],
    [upsert, { id: 1 }, { returning: true }, 'INVALID_ARGUMENT', UNTOUCHED],
  ])('case %#', (write, row, options, outcome, stored) =>
    expectEachTime((db) => write(Item, db, row, options), outcome, stored),
  );

  test.each([update, upsert])('%o gives the row that a trigger leaves as it is', async (write) => {
    await pool.query(
      'CREATE TRIGGER same BEFORE UPDATE ON items FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()',
    );
    await expectEachTime((db) => write(Item, db, { id: 1, name: 'a' }), item(1, 'a', 5), UNTOUCHED);
    await expectEachTime((db) => write(Item, db, { id: 1, name: 'b' }), item(1, 'b', 5), [[1, 'b', '5']]);
  });

  test('an update that finds no row undoes what a trigger did', async () => {
    await pool.query(`
      CREATE OR REPLACE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO items VALUES (9); RETURN NULL; END';
      CREATE TRIGGER note BEFORE UPDATE ON items EXECUTE FUNCTION note()`);
    await expectEachTime((db) => update(Item, db, { id: 2, name: 'b' }), 'NO_ROWS', UNTOUCHED);
  });
});

test('a key that matches two rows is an error, also with nothing to set', async () => {
  await pool.query(`INSERT INTO items VALUES (2, 'a')`);
  for (const row of [{ name: 'a' }, { name: 'a', stock: 1 }]) {
    await expect(update(Item, pool, row, { key: ['name'] })).rejects.toMatchObject({ code: 'KEY_NOT_UNIQUE' });
  }
});

test('bulkUpdate still gives no row where it sets nothing', async () => {
  const client = await connect(url);
  await update(Item, client, { id: 1 });
  expect((await bulkUpdate(Item, client, [{ id: 1 }], { returning: true })).rows).toEqual([undefined]);
});

test.each([update, upsert])('%o takes one round trip, and two where a scanner could fail', async (write) => {
  @Table('items')
  class Scanned {
    id;
    @Column({ scanner: { scan: (text) => text, format: String } }) name;
  }
  const proxy = await proxyTo(url);
  const one = poolOfOne(proxy.url);
  const trips = async (Class, row) => {
    for (let run = 0; run < 2; run++) await write(Class, one, row);
    return proxy.lines[0].count(() => write(Class, one, row));
  };
  const row = { id: 1, name: 'b' };
  expect([
    await trips(Item, row),
    await trips(Item, { id: 1 }),
    await trips('items', row),
    await trips(Scanned, row),
  ]).toEqual([1, 1, 1, 2]);
});

test('a trace has the counts, and not the fields', async () => {
  const events = [];
  const listener = ({ operation, counts }) => events.push([operation, counts]);
  subscribe('pgstruct:write', listener);
  onTestFinished(() => void unsubscribe('pgstruct:write', listener));
  await upsert(Item, pool, { id: 1, stock: 9 });
  expect(events).toEqual([['bulkUpsert', { inserted: 0, updated: 1, skipped: 0 }]]);
});

test('the mock takes both', async () => {
  const db = createMock();
  db.expectWrite(Item, { operation: 'update' }).returns([{ stock: 3 }]);
  db.expectWrite(Item, { operation: 'update' }).returns(0);
  db.expectWrite(Item, { operation: 'upsert' });
  expect(await update(Item, db, { id: 1, name: 'b' })).toStrictEqual(item(1, 'b', 3));
  await expect(update(Item, db, { id: 2 })).rejects.toThrow(NoRowsError);
  expect(await upsert(Item, db, { id: 1, name: 'b', stock: 1 })).toStrictEqual(item(1, 'b', 1));
});
