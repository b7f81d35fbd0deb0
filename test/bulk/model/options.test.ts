// Random rows, some of them bad, under random options. The judge writes one row at a time under a savepoint.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { routes, withClient } from '../routes.js';

const { url } = useDatabase();

const row = fc.record({
  name: fc.constantFrom('a', 'A', 'b', 'c', 'd', 'e', 'f'),
  hits: fc.constantFrom(1, 2, 3, '4', 6, -1, null, 'many'),
  code: fc.constantFrom(1, 2, 3, null, undefined),
  shop: fc.constantFrom(1, 1, 2, undefined, undefined, 9),
  serial: fc.constantFrom(10, 20, 30),
});

/** One statement can let a row take a stored code that only a later row gives up, and the judge cannot. */
const HOLDERS = { 1: 'a', 2: 'b' };
const keyOf = ({ name }) => name.toLowerCase();
const withoutEarlyTakers = (rows) =>
  rows.map((row, at) =>
    rows
      .slice(at + 1)
      .map(keyOf)
      .includes(HOLDERS[row.code])
      ? { ...row, code: 3 }
      : row,
  );

/** A loser's value need not be parsed, so a row that is wrong in that way may be skipped or rejected. */
function withParsableLosers(call) {
  const { rows, duplicates } = call;
  const loses = (row, at) =>
    (duplicates === 'last' ? rows.slice(at + 1) : rows.slice(0, at)).map(keyOf).includes(keyOf(row));
  return { ...call, rows: rows.map((row, at) => (row.hits === 'many' && loses(row, at) ? { ...row, hits: -1 } : row)) };
}

const scenario = fc.record({
  triggered: fc.boolean(),
  rows: fc.array(row, { minLength: 1, maxLength: 12, size: 'max' }).map(withoutEarlyTakers),
  duplicates: fc.constantFrom('last', 'last', 'first', 'error'),
  counts: fc.boolean(),
  updateWhere: fc.constantFrom(undefined, 'excluded.hits > stored.hits'),
  where: fc.constantFrom(undefined, 'true', 'shop = 1'),
  returning: fc.boolean(),
});

const definition = (triggered) => `
  CREATE TABLE items (name text, hits int NOT NULL CHECK (hits BETWEEN 0 AND 7), code int UNIQUE,
    shop int REFERENCES shops, serial serial);
  CREATE UNIQUE INDEX by_name ON items (lower(name));
  INSERT INTO items VALUES ('a', 2, 1, 1), ('b', 2, 2, 2), ('c', 5, NULL, 1);
  ${triggered ? 'CREATE TRIGGER x BEFORE INSERT OR UPDATE ON items FOR EACH ROW EXECUTE FUNCTION refuse()' : ''}`;

async function writeRow(db, row, { counts, updateWhere }) {
  const names = Object.keys(row).filter((name) => row[name] !== undefined);
  const values = names.map((name) => row[name]);
  const cells = names.map((name, i) => `$${i + 1}::${name === 'name' ? 'text' : 'int'} AS ${name}`);
  const { rowCount: found } = await db.query('SELECT FROM items WHERE lower(name) = lower($1)', [row.name]);
  if (!found) return db.query(`INSERT INTO items (${names}) SELECT ${cells}`, values).then(() => 'inserted');
  const set = names.map((name) => `${name} = excluded.${name}${counts && name === 'hits' ? ' + stored.hits' : ''}`);
  const { rowCount } = await db.query(
    `UPDATE items stored SET ${set} FROM (SELECT ${cells}) excluded
    WHERE lower(stored.name) = lower(excluded.name) AND ${updateWhere ?? true}`,
    values,
  );
  return rowCount ? 'updated' : 'skipped';
}

/** Writes the rows that are not `gone`. Gives for each its outcome, or the code of its error. */
async function writeRows(db, call, gone) {
  const { rows, duplicates } = call;
  const outcomes = [];
  const written = new Set();
  for (const [at, row] of rows.entries()) {
    const isOverruled = rows.some((other, later) => later > at && !gone.has(later) && keyOf(other) === keyOf(row));
    if (gone.has(at)) outcomes.push('rejected');
    else if (duplicates === 'last' ? isOverruled : written.has(keyOf(row)))
      outcomes.push(duplicates === 'error' ? 'rejected' : 'skipped');
    else {
      await db.query('SAVEPOINT one');
      const outcome = await writeRow(db, row, call).catch(({ code }) =>
        db.query('ROLLBACK TO one').then(() => ({ code })),
      );
      if (!outcome.code) written.add(keyOf(row));
      outcomes.push(outcome);
    }
  }
  return outcomes;
}

/** As if the rejected rows had never been in the input: where one had overruled an earlier row, all starts again. */
async function outcomesOf(db, call) {
  const { rows, duplicates } = call;
  const gone = new Set(rows.flatMap(({ hits }, at) => (hits === 'many' ? at : [])));
  const overrules = (at) => rows.some((other, i) => i < at && !gone.has(i) && keyOf(other) === keyOf(rows[at]));
  for (await db.query('SAVEPOINT start'); ; await db.query('ROLLBACK TO start')) {
    const outcomes = await writeRows(db, call, gone);
    const fallen = outcomes.flatMap(({ code }, at) => (code && duplicates === 'last' && overrules(at) ? at : []));
    if (fallen.length === 0) return outcomes.map((outcome) => (outcome.code ? 'rejected' : outcome));
    // A clash may be the doing of a row that is yet to be rejected.
    gone.add(fallen.find((at) => outcomes[at].code !== '23505') ?? fallen[0]);
  }
}

async function judge(db, call) {
  const { rows, where, returning } = call;
  const missing = `DELETE FROM items WHERE ${where ?? false} AND lower(name) <> ALL ($1)`;
  const { rowCount: deleted } = await db.query(missing, [rows.map(keyOf)]);
  const outcomes = await outcomesOf(db, call);
  const count = (name) => [name, outcomes.filter((each) => each === name).length];
  return {
    result: {
      ...Object.fromEntries(['inserted', 'updated', 'skipped', 'rejected'].map(count)),
      ...(where && { deleted }),
      ...(returning && { outcomes }),
    },
    rejected: outcomes.flatMap((outcome, index) => (outcome === 'rejected' ? index : [])),
  };
}

async function byRoute({ upsert }, db, { rows, duplicates, counts, updateWhere, where, returning }) {
  const rejected = [];
  const { rows: _, ...result } = await upsert('items', db, rows, {
    index: 'by_name',
    duplicates,
    set: counts ? { hits: 'stored.hits + excluded.hits' } : undefined,
    updateWhere,
    deleteMissing: where && { where },
    advanceSequences: true,
    returning,
    onReject: ({ rowIndex }) => rejected.push(rowIndex),
  });
  const behind = await db.query('SELECT FROM items, items_serial_seq WHERE serial > last_value AND serial > 3');
  expect(behind.rowCount).toBe(0);
  return { result, rejected: rejected.sort((a, b) => a - b) };
}

test('every route gives the table, counts and rejects of plain SQL', { timeout: 120_000 }, () =>
  withClient(url, async (db) => {
    await db.query(`CREATE TABLE shops (id int PRIMARY KEY); INSERT INTO shops VALUES (1), (2);
      CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF NEW.hits = 3 THEN RAISE 'no'; END IF; RETURN NEW; END $$`);
    const outcomeOf = async (call, write) => {
      await db.query(`BEGIN; ${definition(call.triggered)}`);
      try {
        return { ...(await write()), stored: (await db.query('SELECT * FROM items ORDER BY lower(name)')).rows };
      } finally {
        await db.query('ROLLBACK');
      }
    };
    await fc.assert(
      fc.asyncProperty(scenario.map(withParsableLosers), async (call) => {
        const expected = await outcomeOf(call, () => judge(db, call));
        for (const route of routes)
          expect(await outcomeOf(call, () => byRoute(route, db, call)), route.name).toEqual(expected);
      }),
      { numRuns: Number(process.env.TEST_MODEL_RUNS ?? 30), endOnFailure: true },
    );
  }),
);
