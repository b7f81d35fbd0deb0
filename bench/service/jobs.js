// What a service asks of its database, and the rows that it asks about.
import assert from 'node:assert/strict';
import { datasets } from '../datasets.js';

export const CALLERS = 64;
export const CONNECTIONS = 8;
export const RECENT_ROWS = 20;
/** How long the slow query takes. One caller runs it again and again. */
export const SLOW_SECONDS = 0.1;

const START = 1_600_000_000_000;

/** Row `id` of the table `account`, in which `email` is unique and `created` rises. */
export const account = (id) => ({
  ...datasets.people.row(id),
  email: `user${id}@example.com`,
  created: new Date(START + id * 1000),
});

/** A row for the table `entry`, whose `id` and `created` are the server's to fill in. */
const entry = ({ id, email, score, active, token, prefs }) => ({ account: id, email, score, active, token, prefs });

export const TABLES = `
  DROP TABLE IF EXISTS account, entry;
  CREATE TABLE account (
    id int4 PRIMARY KEY, given text, family text, email text UNIQUE, visits int4, score float8, active bool,
    created timestamptz, token uuid, prefs jsonb);
  CREATE INDEX ON account (created);
  CREATE TABLE entry (
    id int8 GENERATED ALWAYS AS IDENTITY PRIMARY KEY, account int4, email text, score float8, active bool, token uuid,
    prefs jsonb, created timestamptz NOT NULL DEFAULT now())`;

export const ACCOUNT = Object.keys(account(0));
export const ENTRY = Object.keys(entry(account(0)));

export const SQL = {
  byEmail: `SELECT ${ACCOUNT} FROM account WHERE email = $1`,
  since: `SELECT ${ACCOUNT} FROM account WHERE created >= $1 ORDER BY created LIMIT ${RECENT_ROWS}`,
  visit: 'UPDATE account SET visits = $1 WHERE id = $2',
  insert: `INSERT INTO entry (${ENTRY}) VALUES (${ENTRY.map((_, at) => `$${at + 1}`)}) RETURNING *`,
  slow: `SELECT 1 FROM pg_sleep(${SLOW_SECONDS})`,
};

const byKey = {
  call: (db, row) => db.byEmail(row.email),
  idOf: (found) => found.id,
  check: (found, row) => assert.deepEqual({ ...found, visits: 0 }, { ...row, visits: 0 }),
};

const stored = {
  writes: true,
  idOf: (found) => found.account,
  check({ id, created, ...given }, row) {
    assert.deepEqual(given, entry(row));
    assert.ok(id > 0 && created > START);
  },
};

/**
 * `call` is one request about the account `row`. Every answer's `idOf` must be that account's, and in the warm-up every
 * answer gets the whole `check`. `atLeast` is the target against postgres.js.
 */
export const jobs = {
  key: { title: 'a row by a string key', ...byKey, atLeast: 1 },
  recent: {
    title: `${RECENT_ROWS} rows, by a \`Date\``,
    call: (db, row) => db.since(row.created),
    idOf: (found) => found.length === RECENT_ROWS && found[0].id,
    check: (found, row) => found.forEach((each, at) => void byKey.check(each, account(row.id + at))),
    atLeast: 1.25,
  },
  insert: { title: '`insert`', call: (db, row) => db.insert(entry(row)), ...stored, atLeast: 1 },
  transaction: {
    title: 'a transaction: read, update, insert',
    call: (db, row) =>
      db.transact(async (tx) => {
        const { id, visits } = await tx.byEmail(row.email);
        await tx.visit(visits + 1, id);
        return tx.insert(entry(row));
      }),
    ...stored,
    atLeast: 1,
  },
  slow: { title: 'a row by key, beside a slow query', ...byKey, beside: (db) => db.slow() },
};
