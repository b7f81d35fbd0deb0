// What a service asks of its database, and the rows that it asks about.
import assert from 'node:assert/strict';
import { datasets } from '../datasets.js';

export const CALLERS = 64;
export const CONNECTIONS = 8;
export const RECENT_ROWS = 20;
/** How long the slow query takes. One caller runs it again and again. */
export const SLOW_SECONDS = 0.1;

const BATCH_ROWS = 10;
/** In milliseconds. No call comes near it: the jobs measure what it costs to have one. */
const TIMEOUT = 30_000;
const START = 1_600_000_000_000;

/** Row `id` of the table `account`, in which `email` is unique and `created` rises. */
export const account = (id) => ({
  ...datasets.people.row(id),
  email: `user${id}@example.com`,
  created: new Date(START + id * 1000),
});

/** A row for the table `entry`, whose `id` and `created` are the server's to fill in. */
const entry = ({ id, email, score, active, token, prefs }) => ({ account: id, email, score, active, token, prefs });

/** `member` has the same rows as `account`, but its `id` is a serial. */
export const TABLES = `
  DROP TABLE IF EXISTS account, member, entry;
  CREATE TABLE account (
    id int4 PRIMARY KEY, given text, family text, email text UNIQUE, visits int4, score float8, active bool,
    created timestamptz, token uuid, prefs jsonb);
  CREATE INDEX ON account (created);
  CREATE TABLE member (LIKE account INCLUDING ALL);
  CREATE SEQUENCE member_id_seq AS int4 START 1000000000 OWNED BY member.id;
  ALTER TABLE member ALTER id SET DEFAULT nextval('member_id_seq');
  CREATE TABLE entry (
    id int8 GENERATED ALWAYS AS IDENTITY PRIMARY KEY, account int4, email text, score float8, active bool, token uuid,
    prefs jsonb, created timestamptz NOT NULL DEFAULT now())`;

export const ACCOUNT = Object.keys(account(0));
export const ENTRY = Object.keys(entry(account(0)));

/** The placeholders of row number `row` in an INSERT into `entry`. */
const placeholders = (row) => `(${ENTRY.map((_, at) => `$${row * ENTRY.length + at + 1}`)})`;

/** The peers use plain ON CONFLICT even on `member`, where it takes a sequence value for each row that it updates. */
const upsertBy = (table, key) =>
  `INSERT INTO ${table} (${key}, visits) VALUES ($1, $2) ON CONFLICT (${key}) DO UPDATE SET visits = excluded.visits RETURNING *`;

export const SQL = {
  byEmail: `SELECT ${ACCOUNT} FROM account WHERE email = $1`,
  since: `SELECT ${ACCOUNT} FROM account WHERE created >= $1 ORDER BY created LIMIT ${RECENT_ROWS}`,
  visit: 'UPDATE account SET visits = $1 WHERE id = $2',
  insert: `INSERT INTO entry (${ENTRY}) VALUES ${placeholders(0)} RETURNING *`,
  insertBatch: `INSERT INTO entry (${ENTRY}) VALUES ${Array.from({ length: BATCH_ROWS }, (_, row) => placeholders(row))}`,
  update: 'UPDATE account SET visits = $1 WHERE id = $2 RETURNING *',
  upsert: upsertBy('account', 'id'),
  upsertByEmail: upsertBy('member', 'email'),
  slow: `SELECT 1 FROM pg_sleep(${SLOW_SECONDS})`,
};

const byKey = {
  call: (db, row) => db.byEmail(row.email),
  idOf: (found) => found.id,
  check: (found, row) => assert.deepEqual({ ...found, visits: 0 }, { ...row, visits: 0 }),
};

const stored = {
  inserts: 1,
  idOf: (found) => found.account,
  check({ id, created, ...given }, row) {
    assert.deepEqual({ ...given, prefs: { ...given.prefs } }, entry(row));
    assert.ok(id > 0 && created > START);
  },
};

/** The calls that set `visits` to the round's mark in one row of `table`, and give that row. */
const changed = (table) => ({
  updates: table,
  idOf: (found) => found.id,
  check: (found, row, mark) => assert.deepEqual({ ...found }, { ...row, visits: mark }),
});

const update = {
  call: (db, { id }, visits) => db.update({ id, visits }),
  ...changed('account'),
  againstPg: 0.9,
};

const writingTransaction = {
  call: (db, row, visits) =>
    db.transact(async (tx) => {
      const { id } = await tx.byEmail(row.email);
      await tx.update({ id, visits });
      return tx.insert(entry(row));
    }),
  ...stored,
  updates: 'account',
  againstPg: 0.9,
};

/** The everyday writes. `--job service-writes` runs these. */
export const writeJobs = {
  insert: { title: '`insert`', call: (db, row) => db.insert(entry(row)), ...stored, againstPg: 1, againstPostgres: 1 },
  update: { title: '`update`', ...update },
  upsert: {
    title: '`upsert` by the primary key',
    call: (db, { id }, visits) => db.upsert({ id, visits }),
    ...changed('account'),
    againstPg: 0.9,
  },
  'upsert-email': {
    title: '`upsert` by e-mail, with a serial id',
    call: (db, { email }, visits) => db.upsertByEmail({ email, visits }),
    ...changed('member'),
    againstPg: 0.6,
  },
  ten: {
    title: `\`bulkInsert\` of ${BATCH_ROWS} rows`,
    call: (db, row) => db.insertBatch(Array.from({ length: BATCH_ROWS }, () => entry(row))),
    inserts: BATCH_ROWS,
    check: (inserted) => assert.equal(inserted, BATCH_ROWS),
    againstPg: 0.9,
  },
  'write-transaction': { title: 'a transaction: read, `update`, `insert`', ...writingTransaction },
  timeout: { title: '`update`, with a `timeout`', ...update, setup: { timeout: TIMEOUT } },
  'timeout-transaction': {
    title: 'a transaction: read, `update`, `insert`, with a `timeout`',
    ...writingTransaction,
    setup: { timeout: TIMEOUT },
  },
  json: {
    title: '`insert` of a class with `@Json`',
    call: (db, row) => db.insert(entry(row)),
    ...stored,
    setup: { jsonClass: true },
    againstPg: 0.9,
  },
};

/**
 * `call` makes one request about the account `row`. Its third argument is a number that marks the round.
 *
 * - `idOf` of every answer must be that account's id. In the warm-up, every answer also goes through `check`.
 * - `inserts` is the number of rows that a call adds to `entry`. `updates` names the table in which a call sets `visits`
 *   to the mark. Both are verified after each round.
 * - `setup` is passed to the contender when it connects.
 * - `againstPg` is the target with no options, and `againstPostgres` the target with `prepare` and `multiplex`.
 */
export const jobs = {
  key: { title: 'a row by a string key', ...byKey, againstPg: 1, againstPostgres: 1 },
  recent: {
    title: `${RECENT_ROWS} rows, by a \`Date\``,
    call: (db, row) => db.since(row.created),
    idOf: (found) => found.length === RECENT_ROWS && found[0].id,
    check: (found, row) => found.forEach((each, at) => void byKey.check(each, account(row.id + at))),
    againstPg: 1,
    againstPostgres: 1.25,
  },
  ...writeJobs,
  transaction: {
    title: 'a transaction: read, UPDATE by `exec`, `insert`',
    call: (db, row) =>
      db.transact(async (tx) => {
        const { id, visits } = await tx.byEmail(row.email);
        await tx.visit(visits + 1, id);
        return tx.insert(entry(row));
      }),
    ...stored,
    againstPg: 1,
    againstPostgres: 1,
  },
  slow: { title: 'a row by key, beside a slow query', ...byKey, beside: (db) => db.slow() },
};
