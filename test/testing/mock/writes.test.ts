import { Readable } from 'node:stream';
import {
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  Column,
  copyInsert,
  copyUpsert,
  Embedded,
  exec,
  Ignore,
  insert,
  scanners,
  Table,
  transact,
} from 'pgstruct';
import { createMock, withRollback } from 'pgstruct/testing';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';

class Address {
  city;
}

@Table('users')
class User {
  @Column({ scanner: scanners.bigint }) id;
  fullName;
  @Embedded(() => Address) address;
  @Ignore() note;
}

const user = (id, fullName) => ({ id, fullName, address: { city: 'Oslo' } });
const STORED = [user(1n, 'Ada'), user(2n, 'Bob')];
const NEW = [user(3n, 'Cy'), user(4n, 'Di')];

describe('the result is what the server gives', () => {
  const { pool } = useDatabase();
  beforeAll(async () => {
    await exec(pool, 'CREATE TABLE users (id int8 PRIMARY KEY DEFAULT 9, full_name text, address_city text)');
    await bulkInsert(User, pool, STORED);
  });

  const mixed = [NEW[0], STORED[0]];
  const cases = [
    ['insert', (db) => insert(User, db, NEW[0]), undefined],
    ['insert with a default', (db) => insert(User, db, user(undefined, 'Cy')), [{ id: '9' }]],
    ['insert by name', (db) => insert('users', db, { full_name: 'Cy', address_city: null }), [{ id: 9 }]],
    ['bulkInsert', (db, options) => bulkInsert(User, db, NEW, options), undefined],
    ['no rows', (db, options) => bulkInsert(User, db, [], options), undefined],
    ['a conflict, by count', (db, options) => bulkInsert(User, db, mixed, { ...options, onConflict: 'ignore' }), 1],
    [
      'a conflict, by rows',
      (db, options) => bulkInsert(User, db, mixed.toReversed(), { ...options, onConflict: 'ignore' }),
      [undefined, {}],
    ],
    ['bulkUpsert', (db, options) => bulkUpsert(User, db, mixed, options), { inserted: 1, updated: 1 }],
    ['skipUnchanged', (db, options) => bulkUpsert(User, db, mixed, { ...options, skipUnchanged: true }), 1],
    ['bulkUpdate', (db, options) => bulkUpdate(User, db, STORED, options), undefined],
    ['bulkUpdate of a missing row', (db, options) => bulkUpdate(User, db, mixed, options), [undefined, {}]],
    ['bulkDelete', (db, options) => bulkDelete(User, db, mixed.toReversed(), options), 1],
    ['copyInsert', (db, options) => copyInsert(User, db, Readable.from(NEW), options), undefined],
    ['copyUpsert', (db, options) => copyUpsert(User, db, mixed, options), { inserted: 1, updated: 1 }],
  ];

  test.each(cases)('%s', async (_, write, returns) => {
    for (const returning of [false, true]) {
      const db = createMock();
      const expectation = db.expectWrite('users');
      if (returns !== undefined) expectation.returns(returns);
      expect(await write(db, { returning })).toStrictEqual(await withRollback(pool, (tx) => write(tx, { returning })));
      db.verify();
    }
  });
});

describe('matching', () => {
  test('by table and operation', async () => {
    const db = createMock();
    db.expectWrite(User, { operation: 'copyInsert' });
    await expect(bulkInsert(User, db, NEW)).rejects.toThrow('bulkInsert on "users"\nIt expected:\n  - copyInsert on');
    await expect(copyInsert(User, db, NEW, { table: 'old.users' })).rejects.toThrow('copyInsert on "old"."users"');
    expect(await copyInsert('users', db, [{ id: 1 }])).toMatchObject({ inserted: 1 });
  });

  test('by rows, given as objects, instances or matchers', async () => {
    const db = createMock();
    const instance = Object.assign(new User(), NEW[1], { note: 'not a column' });
    db.expectWrite(User, { rows: [{ ...NEW[0], fullName: /^C/ }, instance, expect.objectContaining({ id: 1n })] });
    db.expectWrite(User, { rows: (rows) => rows.length > 1 });
    await expect(bulkInsert(User, db, NEW)).rejects.toThrow('the call has 2 rows, not 3');
    await expect(bulkInsert(User, db, [NEW[0], user(4n, 'X'), STORED[0]])).rejects.toThrow('row 1 differs in fullName');
    await expect(bulkInsert(User, db, [...NEW, STORED[1]])).rejects.toThrow('row 2 differs');
    await bulkInsert(User, db, [...NEW, STORED[0]]);
    await expect(bulkInsert(User, db, [NEW[0]])).rejects.toThrow('the rows differ');
    await bulkInsert(User, db, NEW);
  });

  test.each([[3], [{ updated: 1 }], [[{}]]])('an answer of %j does not fit an insert of two rows', async (returns) => {
    const db = createMock();
    db.expectWrite(User).returns(returns);
    await expect(bulkInsert(User, db, NEW)).rejects.toThrow('does not fit this bulkInsert of 2 rows');
  });

  test('returned columns go through the real mapping', async () => {
    const db = createMock();
    db.expectWrite(User).returns([{ ful_name: 'x' }]);
    db.expectWrite(User).returns(0);
    await expect(insert(User, db, NEW[0])).rejects.toThrow(/Did you mean "full_name"/);
    await expect(insert(User, db, NEW[0])).rejects.toMatchObject({ code: 'ROW_SKIPPED' });
  });
});

describe('the source', () => {
  test('is received row by row, as each was when it came, with the mapped fields only', async () => {
    const db = createMock();
    const write = db.expectWrite(User).times(2);
    async function* reusing() {
      const row = Object.assign(new User(), { note: 'not a column', address: new Address() });
      for (const city of ['Oslo', 'Rome']) {
        row.address.city = city;
        yield row;
      }
    }
    await copyInsert(User, db, reusing());
    await insert(User, db, { fullName: null, address: null });
    expect(write.received).toStrictEqual([
      { address: { city: 'Oslo' } },
      { address: { city: 'Rome' } },
      { fullName: null, address: null },
    ]);
  });

  test('is read once', async () => {
    const db = createMock();
    db.expectWrite(User);
    let opened = 0;
    const source = {
      [Symbol.asyncIterator]() {
        opened++;
        return Readable.from(NEW)[Symbol.asyncIterator]();
      },
    };
    await copyInsert(User, db, source);
    expect(opened).toBe(1);
  });

  test('that throws gives its error, and the call counts', async () => {
    const db = createMock();
    const write = db.expectWrite(User, { rows: NEW });
    function* failing() {
      yield NEW[0];
      throw new Error('bad file');
    }
    await expect(copyInsert(User, db, failing())).rejects.toThrow('bad file');
    expect(write.received).toEqual([NEW[0]]);
    db.verify();
  });

  test('that holds something other than a row is refused and closed', async () => {
    const db = createMock();
    db.expectWrite(User);
    const source = Readable.from([NEW[0], 'text', NEW[1]]);
    await expect(copyInsert(User, db, source)).rejects.toMatchObject({ code: 'INVALID_ROW', rowIndex: 1 });
    expect(source.destroyed).toBe(true);
  });

  test('that stands still is left on a timeout', async () => {
    const db = createMock();
    db.expectWrite(User);
    async function* stuck() {
      yield NEW[0];
      await new Promise(() => {});
    }
    await expect(copyInsert(User, db, stuck(), { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect(db.totalCount).toBe(0);
  });

  test('that reads from its own connection fails as it would on a server', async () => {
    const db = createMock({ ordered: false });
    db.expectBegin();
    db.expectWrite(User);
    db.expectRollback();
    async function* reading(tx) {
      yield { id: await exec(tx, 'q') };
    }
    await expect(transact(db, (tx) => copyInsert(User, tx, reading(tx)))).rejects.toMatchObject({
      code: 'SOURCE_USES_CONNECTION',
    });
  });
});

describe('rejects and syncs', () => {
  const rows = [{ id: 1 }, { id: 2 }, null];
  const error = Object.assign(new Error('taken'), { code: '23505', field: 'id' });

  test('an Error in returns refuses its row, as does a row that is none', async () => {
    const db = createMock();
    db.expectWrite('items').returns([{}, error, {}]).times(3);
    const rejects = [];
    const onReject = (reject) => rejects.push(reject);
    expect(await copyInsert('items', db, rows, { onReject, returning: true })).toEqual({
      inserted: 1,
      updated: 0,
      skipped: 0,
      rejected: 2,
      rows: [{ id: 1 }, undefined, undefined],
      outcomes: ['inserted', 'rejected', 'rejected'],
    });
    expect(rejects).toMatchObject([
      { rowIndex: 1, row: { id: 2 }, field: 'id', error },
      { rowIndex: 2, row: null, error: { code: 'INVALID_ROW' } },
    ]);
    await expect(bulkInsert('items', db, rows, { onReject, maxRejected: 1 })).rejects.toMatchObject({
      code: 'TOO_MANY_REJECTED',
    });
    await expect(bulkInsert('items', db, [{}, {}, {}])).rejects.toBe(error);
  });

  test('a name that is wrong in every row fails the call', async () => {
    @Table('people')
    class Person {
      id!: number;
      fullName!: string;
    }
    const db = createMock();
    db.expectWrite(Person).times(2);
    const misspelt = { id: 1, full_name: '' };
    const write = (input) => bulkInsert(Person, db, input, { onReject() {} });
    expect(await write([misspelt, { id: 2 }])).toMatchObject({ inserted: 1, rejected: 1 });
    await expect(write([misspelt, misspelt])).rejects.toMatchObject({ code: 'UNKNOWN_FIELD' });
  });

  test('deleted is bounded as on a server', async () => {
    const db = createMock();
    db.expectWrite('items').returns({ deleted: 2 }).times(3);
    const sync = (input, deleteMissing) => bulkUpsert('items', db, input, { deleteMissing });
    expect(await sync([{ id: 1 }], true)).toEqual({ inserted: 0, updated: 0, skipped: 1, deleted: 2 });
    await expect(sync([{ id: 1 }], { max: 1 })).rejects.toMatchObject({ code: 'TOO_MANY_DELETED' });
    await expect(sync([], true)).rejects.toMatchObject({ code: 'TOO_MANY_DELETED' });
  });
});
