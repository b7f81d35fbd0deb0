import { Column, Composite, checkSchema, Embedded, Ignore, Joined, Json, mapClass, scanners, Table } from 'pgstruct';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const db = useDatabase();

beforeAll(async () => {
  await db.pool.query(`
    CREATE DOMAIN settings AS jsonb;
    CREATE DOMAIN code AS text NOT NULL;
    CREATE DOMAIN level AS int NOT NULL DEFAULT 1;
    CREATE TYPE price AS (amount numeric, currency text);
    CREATE TABLE users (
      id int GENERATED ALWAYS AS IDENTITY, serial serial, full_name text NOT NULL, level level,
      shout text NOT NULL GENERATED ALWAYS AS (upper(full_name)) STORED,
      theme settings, themes jsonb[], address_city text, salary price
    );
    CREATE TABLE coupons (code code, note text);
    CREATE TABLE stamped (note text, slug text NOT NULL);
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.slug = 'x'; RETURN NEW; END $$;
    CREATE TRIGGER stamp BEFORE INSERT ON stamped FOR EACH ROW EXECUTE FUNCTION stamp();
    CREATE VIEW coupon_view AS SELECT * FROM coupons;
    CREATE TABLE typed (
      bool bool, int4 int4, int8 int8, numeric numeric, date date, timestamptz timestamptz, bytea bytea, jsonb jsonb,
      texts text[], price price, prices price[]
    );
    CREATE SCHEMA app;
    CREATE TABLE app.orders (id int)`);
});

class Address {
  city;
}
class Price {
  amount;
  currency;
}

const classFor = (table: string, fields: object) => mapClass(class Row {}, { table, decoratedOnly: true, fields });

const check = (...classes) => checkSchema(db.pool, classes);

test('classes that fit have no problems', async () => {
  @Table('users')
  class User {
    fullName;
    @Json(() => Address) theme;
    @Json() themes;
    @Embedded(() => Address) address;
    @Composite(() => Price) salary;
    @Joined(() => User) manager;
    @Column({ computed: true }) rank;
    @Ignore() cache;
  }
  expect(await check(User, classFor('app.orders', { id: Column() }))).toEqual([]);
});

test.each([
  ['user', 'Row: The table "user" does not exist. Did you mean "users"?'],
  ['orders', 'Did you mean "app.orders"?'],
  ['nowhere.orders', 'The table "nowhere.orders" does not exist.'],
  [undefined, 'Row has no table'],
])('the table %s is missing', async (table, message) => {
  expect(await check(classFor(table, { id: Column() }))).toEqual([
    { code: 'MISSING_TABLE', className: 'Row', message: expect.stringContaining(message) },
  ]);
});

test('every problem of every class is listed, each class once', async () => {
  class Cost {
    amount;
    curency;
  }
  @Table('users')
  class User {
    fulName;
    @Json() level;
    @Composite(() => Price) theme;
    @Composite(() => Cost) salary;
    @Embedded(() => Address) home;
  }
  const problems = await check(User, class Empty {}, User);
  expect(problems.map(({ className, code, field, column }) => [className, code, field, column])).toEqual([
    ['User', 'MISSING_COLUMN', 'fulName', 'ful_name'],
    ['User', 'TYPE_MISMATCH', 'level', 'level'],
    ['User', 'TYPE_MISMATCH', 'theme', 'theme'],
    ['User', 'MISSING_COLUMN', 'salary.curency', 'salary.curency'],
    ['User', 'MISSING_FIELD', 'salary', 'salary.currency'],
    ['User', 'MISSING_COLUMN', 'home.city', 'home_city'],
    ['User', 'MISSING_FIELD', undefined, 'full_name'],
    ['Empty', 'INVALID_MAPPING', undefined, undefined],
  ]);
  expect(problems[0].message).toBe(
    'User.fulName maps to "ful_name", which the table "users" does not have. Did you mean "full_name"?',
  );
});

describe('a required column', () => {
  test.each([
    [Ignore(), 'Row has no field for it'],
    [Column({ readOnly: true }), 'Row.code is readOnly'],
    [Column({ computed: true }), 'Row.code is computed'],
    [Column({ scanner: { scan: String } }), 'Row.code has a scanner without format'],
  ])('that no field can write is a problem %#', async (code, message) => {
    expect(await check(classFor('coupons', { note: Column(), code }))).toMatchObject([
      { code: 'MISSING_FIELD', column: 'code', message: expect.stringContaining(message) },
    ]);
  });

  test('is none for a view, for a class that writes nothing, or when left to a trigger', async () => {
    const view = classFor('coupon_view', { note: Column() });
    const reader = classFor('coupons', { note: Column({ readOnly: true }) });
    const triggered = classFor('stamped', { note: Column(), slug: Column({ readOnly: true }) });
    expect(await check(view, reader, triggered)).toEqual([]);
    expect(await check(classFor('stamped', { note: Column() }))).toMatchObject([{ column: 'slug' }]);
  });
});

describe('a declared type', () => {
  const declared = (column: string, type: unknown, decorator = Column()) => {
    const Row = classFor('typed', { [column]: decorator });
    Reflect.defineMetadata('design:type', type, Row.prototype, column);
    return check(Row);
  };

  test.each([
    ['bool', Boolean],
    ['int8', Number],
    ['int8', BigInt, Column({ scanner: scanners.bigint })],
    ['numeric', String],
    ['numeric', Number, Column({ scanner: scanners.number })],
    ['numeric', Price, Column({ scanner: { scan: () => new Price() } })],
    ['date', String],
    ['timestamptz', Date],
    ['bytea', Buffer],
    ['bytea', Uint8Array],
    ['jsonb', Array],
    ['jsonb', String],
    ['jsonb', Price, Json(() => Price)],
    ['jsonb', Array, Json(() => Price)],
    ['texts', Array, Column({ scanner: scanners.text })],
    ['price', Price, Composite(() => Price)],
    ['prices', Array, Composite(() => Price)],
    ['int4', Object],
    ['int4', undefined],
  ])('fits %s %#', async (column, type, decorator) => {
    expect(await declared(column, type, decorator)).toEqual([]);
  });

  test.each([
    ['numeric', Number, 'reads as string. Declare it as string, or give it scanners.number.'],
    ['int8', BigInt, 'reads as number. Declare it as number, or give it scanners.bigint.'],
    ['int8', Number, 'reads as bigint', Column({ scanner: scanners.bigint })],
    ['date', Date, 'Row.date is declared as Date, but "date" (date) of the table "typed" reads as string.'],
    ['timestamptz', String, 'reads as Date'],
    ['bool', Number, 'reads as boolean'],
    ['int4', Array, 'reads as number'],
    ['texts', String, 'Declare it as an array.'],
    ['jsonb', Price, 'Use @Json(() => Price).'],
    ['jsonb', Date, 'reads as plain JSON'],
    ['jsonb', String, 'reads as Price', Json(() => Price)],
    ['price', Price, 'reads as string'],
    ['price', Array, 'reads as Price', Composite(() => Price)],
    ['prices', Price, 'reads as array', Composite(() => Price)],
  ])('does not fit %s %#', async (column, type, message, decorator) => {
    expect(await declared(column, type, decorator)).toMatchObject([
      { code: 'TYPE_MISMATCH', field: column, message: expect.stringContaining(message) },
    ]);
  });

  test('is found in an embedded class', async () => {
    class Place {
      @Reflect.metadata('design:type', Number) city;
    }
    const User = classFor('users', { fullName: Column(), address: Embedded(() => Place) });
    expect(await check(User)).toMatchObject([{ code: 'TYPE_MISMATCH', field: 'address.city' }]);
  });
});

test('a change to the table is seen at once', async () => {
  const Order = classFor('app.orders', { total: Column() });
  expect(await check(Order)).toMatchObject([{ code: 'MISSING_COLUMN' }]);
  await db.pool.query('ALTER TABLE app.orders ADD total int');
  expect(await check(Order)).toEqual([]);
});

test('what is not a list of classes is an error', async () => {
  await expect(checkSchema(db.pool, Price)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  await expect(check(undefined)).rejects.toMatchObject({ code: 'NOT_A_CLASS' });
});
