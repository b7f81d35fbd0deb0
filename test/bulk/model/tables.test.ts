// Random tables of every kind, on cold and warm connections and beside a rival, against one row at a time in plain SQL.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { bulkUpdate } from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bareClient } from '../../support/harness.js';
import { coldAndWarm, counts, valuesOf } from '../routes.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(`
    CREATE FUNCTION double_a() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.a := NEW.a * 2; RETURN NEW; END $$;
    CREATE FUNCTION mark_b() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.b := NEW.b || '!'; RETURN NEW; END $$`),
);

const STORED = [1, 2, 3];
const maybe = (...values) => fc.constantFrom(undefined, ...values);
const values = { a: maybe(1, 2, null), b: maybe('x', 'y'), pos: maybe(1, 2, 3, 4, 5, 6) };

const scenario = fc.record({
  kind: fc.constantFrom('plain', 'partitioned', 'view', 'deferrable', 'generated'),
  triggers: fc.subarray(['BEFORE INSERT OR UPDATE OF a', 'BEFORE UPDATE OF b']),
  uniquePos: fc.boolean(),
  action: fc.constantFrom('upsert', 'upsert', 'update'),
  rows: fc.array(fc.record({ k: fc.integer({ min: 1, max: 5 }), ...values }), { minLength: 1, maxLength: 5 }),
  uniform: fc.boolean(),
  skipUnchanged: fc.boolean(),
  returning: fc.boolean(),
  rival: fc.uniqueArray(fc.record({ k: fc.integer({ min: 1, max: 5 }), deletes: fc.boolean() }), {
    maxLength: 3,
    selector: ({ k }) => k,
  }),
});

/** The table `name`, and `name_to`, which is written to. */
function definition(name, { kind, triggers, uniquePos }) {
  const table = kind === 'view' ? name : `${name}_to`;
  const key = { generated: 'g int GENERATED ALWAYS AS (-k) STORED UNIQUE', deferrable: 'UNIQUE (k) DEFERRABLE' }[kind];
  const unique = uniquePos && kind !== 'partitioned' ? 'UNIQUE' : '';
  const partition = (n) =>
    `CREATE TABLE ${name}_${n} PARTITION OF ${table} FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`;
  return [
    `CREATE TABLE ${table} (gone serial, k int, a int DEFAULT 7, b text, pos int ${unique}, ${key ?? 'PRIMARY KEY (k)'})` +
      (kind === 'partitioned' ? ` PARTITION BY HASH (k); ${partition(0)}; ${partition(1)}` : ''),
    `ALTER TABLE ${table} DROP gone`,
    `INSERT INTO ${table} (k, a, b, pos) SELECT n, 1, 'x', n FROM unnest('{${STORED}}'::int[]) n`,
    kind === 'view' ? `CREATE VIEW ${name}_to AS SELECT pos, b, a, k FROM ${table}` : '',
    ...triggers.map(
      (when, i) =>
        `CREATE TRIGGER t${i} ${when} ON ${table} FOR EACH ROW EXECUTE FUNCTION ${when.endsWith('a') ? 'double_a' : 'mark_b'}()`,
    ),
  ].join(';');
}

async function writeOne(db, t, { k, ...row }, { action, skipUnchanged }) {
  const given = Object.entries(row).filter(([, value]) => value !== undefined);
  const [names, cells] = [given.map(([name]) => name), given.map(([, value]) => value)];
  const [stored] = (await db.query(`SELECT * FROM ${t} WHERE k = ${k}`)).rows;
  if (stored === undefined) {
    if (action === 'update') return 'skipped';
    await db.query(`INSERT INTO ${t} (${['k', ...names]}) VALUES (${[k, ...names.map((_, i) => `$${i + 1}`)]})`, cells);
    return 'inserted';
  }
  if (given.every(([name, value]) => skipUnchanged && stored[name] === value)) return 'skipped';
  await db.query(`UPDATE ${t} SET ${names.map((name, i) => `${name} = $${i + 1}`)} WHERE k = ${k}`, cells);
  return 'updated';
}

/** The rival changes or deletes stored rows, and inserts others. */
async function actAsRival(db, t, rival) {
  for (const { k, deletes } of rival) {
    if (deletes && STORED.includes(k)) await db.query(`DELETE FROM ${t} WHERE k = ${k}`);
    else await writeOne(db, t, { k, a: 9, b: 'rival' }, { action: 'upsert', skipUnchanged: false });
  }
}

const dump = (db, t) => valuesOf(db, `SELECT k, a, b, pos FROM ${t} ORDER BY k`);

/** What one order of the write and the rival gives, or `undefined` if the write fails in it. */
async function model(db, t, { rows, rival, ...call }, rivalFirst) {
  await db.query('BEGIN');
  try {
    if (rivalFirst) await actAsRival(db, t, rival);
    const outcomes = [];
    for (const row of rows) {
      outcomes.push(rows.findLast(({ k }) => k === row.k) === row ? await writeOne(db, t, row, call) : 'skipped');
    }
    if (!rivalFirst) await actAsRival(db, t, rival);
    const [inserted, updated, skipped] = ['inserted', 'updated', 'skipped'].map(
      (name) => outcomes.filter((each) => each === name).length,
    );
    return {
      ...counts(inserted, updated, skipped),
      outcomes: call.returning ? outcomes : undefined,
      stored: await dump(db, t),
    };
  } catch (error) {
    if (error.code !== '23505') throw error;
    return undefined;
  } finally {
    await db.query('ROLLBACK');
  }
}

test('every route gives what one of the two orders gives in plain SQL', { timeout: 300_000 }, async () => {
  const [db, other] = [await bareClient(url), await bareClient(url)];
  const isWaiting = async () => (await valuesOf(pool, `SELECT pg_blocking_pids(${db.processID}) <> '{}'`))[0][0];
  let tables = 0;
  await fc.assert(
    fc.asyncProperty(scenario, async (drawn) => {
      const rows = drawn.rows.map((row) => (drawn.uniform ? { k: row.k, a: row.a ?? 1, pos: row.pos ?? null } : row));
      const { kind, skipUnchanged, returning, rival } = drawn;
      const call = { ...drawn, rows, action: kind === 'generated' ? 'upsert' : drawn.action };
      const options = { key: [kind === 'generated' ? 'g' : 'k'], skipUnchanged, returning, update: ['a', 'b', 'pos'] };
      let orders: unknown[] | undefined;
      for (const route of coldAndWarm) {
        const t = `m${++tables}_to`;
        await db.query(definition(`m${tables}`, drawn));
        orders ??= [await model(db, t, call, true), await model(db, t, call, false)];
        // Where one row at a time fails, a route may fail or not.
        if (orders.includes(undefined)) return;

        await other.query('BEGIN');
        await actAsRival(other, t, rival);
        let ended = false;
        const writing = (call.action === 'update' ? route.warmed(bulkUpdate) : route.upsert)(t, db, rows, options)
          .catch((error) => ({ error }))
          .finally(() => (ended = true));
        while (!ended && rival.length > 0 && !(await isWaiting())) await sleep(2);
        await other.query('COMMIT');
        const { rows: _, ...result } = await writing;
        expect(orders, route.name).toContainEqual({ ...result, stored: await dump(db, t) });
      }
    }),
    { numRuns: Number(process.env.TEST_MODEL_RUNS ?? 30) },
  );
});
