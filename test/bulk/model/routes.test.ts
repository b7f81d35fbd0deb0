// Random short writes, most of which go direct, against the same writes on the general route.
import fc from 'fast-check';
import { bulkDelete, bulkInsert, bulkUpdate, bulkUpsert, insert, sql, update, upsert } from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { GENERAL, watchedClient } from '../direct/watch.js';

const { pool, url } = useDatabase();

beforeAll(() =>
  pool.query(`CREATE TYPE mood AS ENUM ('ok', 'sad'); CREATE DOMAIN feeling AS mood; CREATE DOMAIN small AS int CHECK (VALUE < 5);
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.n := NEW.n + 10; RETURN NEW; END'`),
);

const KEYS = [
  { sql: 'int', values: [1, 2, ' 2', 3, null] },
  { sql: 'numeric(3, 1)', values: [1, '1.04', '2', 3] },
  { sql: 'varchar(2)', values: ['a', 'a  ', 'b', 'abc'] },
  { sql: 'char(2)', values: ['a', 'a ', 'b'] },
  { sql: 'feeling', values: ['ok', 'sad'] },
  { sql: 'timestamp(0)', values: ['2020-01-01', '2020-01-01 00:00:00.2', new Date(0)] },
];

const VALUES = [
  { sql: 'small', values: [1, 2, 7, null] },
  { sql: `text NOT NULL DEFAULT 'd'`, values: ['', "it's", null] },
  { sql: 'numeric(4, 1)', values: [1, '1.00', '1.04', null] },
  { sql: 'jsonb', values: [{ a: 1 }, 'a', [1], null] },
  { sql: 'varchar(2)[]', values: [['a', null], ['abc'], []] },
  { sql: `mood DEFAULT 'ok'`, values: ['ok', 'sad', 'other'] },
  { sql: 'int CHECK (v IS NOT NULL)', values: [1, 2] },
  { sql: 'int UNIQUE', values: [1, 2, 3, null], isUnique: true },
  { sql: 'bytea', values: [Buffer.of(0, 92), Buffer.of()] },
];

const EXTRAS = [
  '',
  '',
  'ALTER TABLE $t ADD at timestamptz DEFAULT to_timestamp(0), ADD twice int GENERATED ALWAYS AS (n * 2) STORED',
  'ALTER TABLE $t ADD other uuid DEFAULT CASE WHEN random() > 1 THEN gen_random_uuid() END',
  'CREATE TRIGGER x BEFORE UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION touch()',
  'CREATE TRIGGER x BEFORE INSERT OR UPDATE ON $t FOR EACH ROW EXECUTE FUNCTION touch()',
];

const updating = fc.record({
  skipUnchanged: fc.constantFrom(undefined, undefined, true),
  update: fc.constantFrom(undefined, undefined, undefined, ['v']),
  set: fc.constantFrom(
    undefined,
    undefined,
    undefined,
    { n: 'stored.n + excluded.n' },
    { n: sql`stored.n + ${1}` },
    { n: 'n' },
  ),
  updateWhere: fc.constantFrom(undefined, undefined, undefined, 'excluded.n > stored.n -- newer', sql`stored.n < ${2}`),
});

const scenario = fc.tuple(fc.constantFrom(...KEYS), fc.constantFrom(...VALUES)).chain(([key, value]) => {
  const row = fc.record({
    k: fc.constantFrom(...key.values),
    v: fc.constantFrom(...value.values),
    n: fc.constantFrom(1, 2, 3),
  });
  const rows = fc
    .tuple(
      fc.oneof(fc.tuple(row), fc.array(row, { minLength: 1, maxLength: 3 })),
      fc.subarray(['v', 'n'], { maxLength: 2 }),
      fc.boolean(),
    )
    .map(([all, omitted, omits]) =>
      all.map((each) => ({ ...each, ...Object.fromEntries((omits ? omitted : []).map((name) => [name, undefined])) })),
    );
  const returning = fc.constantFrom(undefined, true, ['n']);
  const many = (write, options) => fc.record({ write: fc.constant(write), rows, options, returning });
  const one = (write, options) => fc.record({ write: fc.constant(write), rows: rows.map(([first]) => first), options });
  const call = fc.oneof(
    one(insert, fc.constant({})),
    one(update, updating),
    one(upsert, updating),
    one(upsert, updating),
    many(bulkInsert, fc.record({ onConflict: fc.constantFrom(undefined, 'ignore') })),
    many(bulkUpsert, updating),
    many(bulkUpdate, updating),
    many(bulkDelete, fc.constant({})),
  );
  return fc.record({
    columns: fc.constant(`k ${key.sql} PRIMARY KEY, v ${value.sql}, n int DEFAULT 1`),
    extra: fc.constantFrom(...EXTRAS),
    partitioned: value.isUnique ? fc.constant(false) : fc.constantFrom(false, false, true),
    calls: fc.array(call, { minLength: 20, maxLength: 20 }),
  });
});

test('the direct route gives the table, results and errors of the general one', async () => {
  const { db, during } = await watchedClient(url);
  const seen = { direct: 0, all: 0 };
  await fc.assert(
    fc.asyncProperty(scenario, async ({ columns, extra, partitioned, calls }) => {
      const partitions = partitioned ? ' PARTITION BY LIST (k); CREATE TABLE $t_rest PARTITION OF $t DEFAULT' : '';
      for (const t of ['chosen', 'general'])
        await db.query(
          `DROP TABLE IF EXISTS $t; CREATE TABLE $t (${columns})${partitions}; ${extra}`.replaceAll('$t', t),
        );

      for (const { write, rows, options, returning } of calls) {
        const run = async (table, route) => {
          const { outcome, sent } = await during(() => write(table, db, rows, { ...options, returning, ...route }));
          const { rows: stored } = await db.query(`SELECT t::text FROM ${table} t ORDER BY k`);
          // Where a row has two faults, the routes may name either.
          const result = outcome instanceof Error ? { failed: outcome.code === 'NO_ROWS' ? 'no rows' : true } : outcome;
          return { result, stored, isDirect: !sent.some((text) => text.includes('"#row"')) };
        };
        const [chosen, general] = [await run('chosen', {}), await run('general', GENERAL)];
        expect({ ...chosen, isDirect: false }, write.name).toEqual({ ...general, isDirect: false });
        seen.direct += Number(chosen.isDirect && !general.isDirect);
        seen.all++;
      }
    }),
    { numRuns: Number(process.env.TEST_MODEL_RUNS ?? 30) },
  );
  expect(seen.direct).toBeGreaterThan(seen.all / 3);
});
