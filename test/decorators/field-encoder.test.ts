import { bulkInsert, Column, Composite, copyInsert, Embedded, Json, mapClass, scanners, select, Table } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const db = useDatabase();

beforeAll(async () => {
  await db.pool.query(`
    CREATE TYPE money_pair AS (amount int8, currency varchar(3));
    CREATE TYPE line_item AS (note text, at timestamptz, price money_pair, size_width int, extra jsonb, tags text[]);
    CREATE DOMAIN checked_item AS line_item;
    CREATE TABLE orders (first checked_item, items line_item[], price money_pair, label text);
    CREATE TABLE odd ("order" int, "CamelCase" int, "we""ird" int, "__proto__" int, "a'); x" int, "constructor" int)`);
});

class Price {
  @Column({ scanner: scanners.bigint }) amount!: bigint;
  @Column({ readOnly: true }) currency!: string;
}
class Size {
  width!: number;
}
class Item {
  tags!: string[];
  note!: string;
  at!: Date;
  @Composite(() => Price) price!: Price;
  @Embedded(() => Size) size!: Size;
  @Json(() => Size) extra!: Size;
}
@Table('orders')
class Order {
  @Composite(() => Item) first!: Item;
  @Composite(() => Item) items!: Item[];
}

describe.each([
  ['bulkInsert', bulkInsert],
  ['copyInsert', copyInsert],
])('%s', (_, write) => {
  test('row values round-trip: nested, in arrays and under a domain', async () => {
    const item = {
      note: 'a "quoted", (odd) \\ text\n',
      at: new Date('2024-03-10T02:30:00.123Z'),
      price: { amount: 9007199254740993n, currency: 'EUR' },
      size: { width: 3 },
      extra: { width: 4 },
      tags: ['', 'NULL', null, '{,}'],
    };
    const sparse = { ...item, note: '', at: null, price: null, extra: null, tags: [] };
    await db.pool.query('DELETE FROM orders');
    await write(Order, db.pool, [{ first: item, items: [sparse, null, item] }]);
    const orders = await select(Order, db.pool, 'SELECT first, items FROM orders');
    expect(orders).toEqual([{ first: item, items: [sparse, null, item] }]);
    expect(orders[0].items[2].price).toBeInstanceOf(Price);
  });

  test("a string is the server's text for a row value", async () => {
    await db.pool.query('DELETE FROM orders');
    await write(Order, db.pool, [{ first: '(hello,,,,,)' }]);
    expect((await db.pool.query('SELECT (first).note FROM orders')).rows).toEqual([{ note: 'hello' }]);
  });

  class Incomplete {
    amount;
  }
  class Misspelt {
    amount;
    curency;
  }
  test.each([
    ['price', Price, { amount: 1.5 }, 'in Price.amount'],
    ['price', Price, [1n, 'EUR'], 'not a Price or a plain object'],
    ['price', Incomplete, { amount: 1 }, 'no field for the attribute "currency"'],
    ['price', Misspelt, { amount: 1 }, 'Did you mean "currency"?'],
    ['label', Price, { amount: 1n }, 'not a named composite type'],
  ])('refuses a row value that does not fit %#', async (name, target, value, message) => {
    class Row {
      value;
    }
    mapClass(Row, { table: 'orders', fields: { value: Composite(() => target, { name }) } });
    await expect(write(Row, db.pool, [{ value }])).rejects.toMatchObject({
      name: 'WriteError',
      message: expect.stringContaining(message),
    });
  });

  test('odd names are harmless as columns and as fields', async () => {
    const names = ['order', 'CamelCase', 'we"ird', '__proto__', "a'); x", 'constructor'];
    const asField = { enumerable: true, writable: true, configurable: true };
    class Odd {
      constructor() {
        for (const name of names) Object.defineProperty(this, name, asField);
      }
    }
    mapClass(Odd, { table: 'odd', naming: 'preserve' });
    await db.pool.query('DELETE FROM odd');
    await write(Odd, db.pool, [Object.fromEntries(names.map((name, index) => [name, index])), { order: 9 }]);
    const rows = await select(Odd, db.pool, 'SELECT * FROM odd ORDER BY "order"');
    expect(rows.map(Object.getPrototypeOf)).toEqual([Odd.prototype, Odd.prototype]);
    expect(rows.map(Object.values)).toEqual([
      [0, 1, 2, 3, 4, 5],
      [9, null, null, null, null, null],
    ]);
  });
});
