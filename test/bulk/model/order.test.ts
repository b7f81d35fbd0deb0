// Random tables whose triggers and sequences can tell the order of rows, against one row at a time in plain SQL.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bareClient } from '../../support/harness.js';
import { counts, everyRoute, valuesOf } from '../routes.js';

const { url } = useDatabase();

const TRIGGERS = {
  balance: ['AFTER INSERT OR UPDATE', `INSERT INTO $t_log SELECT count(*), NEW.k, (SELECT sum(a) FROM $t) FROM $t_log`],
  position: ['AFTER INSERT', 'UPDATE $t SET pos = (SELECT coalesce(max(pos), 0) + 1 FROM $t) WHERE k = NEW.k'],
  turnOfA: ['BEFORE INSERT OR UPDATE OF a', `NEW.turn := nextval('$t_turns')`],
  turnOfB: ['BEFORE UPDATE OF b', `NEW.turn := nextval('$t_turns')`],
  harmless: ['BEFORE INSERT OR UPDATE', 'NEW.stamp := coalesce(OLD.stamp, 0) + 1'],
  rewrite: ['BEFORE INSERT', 'NEW.k := abs(NEW.k)'],
};

const maybe = (...values) => fc.constantFrom(undefined, ...values);
const scenarioOf = (keys, triggers, fixed = []) =>
  fc.record({
    kind: fc.constantFrom('plain', 'partitioned', 'view'),
    triggers: fc.subarray(triggers).map((some) => [...some, ...fixed]),
    action: fixed.length > 0 ? fc.constant('upsert') : fc.constantFrom('upsert', 'upsert', 'upsert', 'insert'),
    rows: fc.array(fc.record({ k: fc.constantFrom(...keys), a: maybe(1, 2, 3), b: maybe(1, 2) }), {
      minLength: 2,
      maxLength: 6,
    }),
    duplicates: fc.constantFrom('last', 'first'),
    skipUnchanged: fc.boolean(),
  });

const scenarios = {
  'triggers that look at other rows': scenarioOf(
    [1, 2, 3, 4, 5],
    ['balance', 'position', 'turnOfA', 'turnOfB', 'harmless'],
  ),
  'a trigger that rewrites keys': scenarioOf([1, -1, 2, -2, 3, -3], ['balance', 'position', 'harmless'], ['rewrite']),
  'keys that are drawn': scenarioOf([undefined, undefined, 1, 3, 4], ['balance', 'harmless']),
};

function definition(t, { kind, triggers }) {
  const statements = [
    `CREATE TABLE $t (k serial PRIMARY KEY, a int, b int, pos int, turn int, stamp int)`,
    ...(kind === 'partitioned' ? ['CREATE TABLE $t_all PARTITION OF $t DEFAULT'] : []),
    'CREATE TABLE $t_log (n int, k int, total int); CREATE SEQUENCE $t_turns',
    'CREATE VIEW $t_view AS SELECT b, a, k FROM $t; INSERT INTO $t (a) VALUES (1), (1)',
    ...triggers.map(
      (name) => `CREATE FUNCTION $t_${name}() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN ${TRIGGERS[name][1]}; RETURN NEW; END $$;
        CREATE TRIGGER ${name} ${TRIGGERS[name][0]} ON $t FOR EACH ROW EXECUTE FUNCTION $t_${name}()`,
    ),
  ];
  if (kind === 'partitioned') statements[0] += ' PARTITION BY LIST (k)';
  return statements.join(';').replaceAll('$t', t);
}

async function writeOne(db, t, row, { action, skipUnchanged }) {
  const given = Object.entries(row).filter(([, value]) => value !== undefined);
  const set = given.filter(([name]) => name !== 'k');
  const [stored] = (await db.query(`SELECT * FROM ${t} WHERE k = abs(${row.k ?? 'NULL::int'})`)).rows;
  if (stored === undefined || action === 'insert') {
    await db.query(`INSERT INTO ${t} (k, a, b) VALUES (${['k', 'a', 'b'].map((name) => row[name] ?? 'DEFAULT')})`);
    return 'inserted';
  }
  if (set.every(([name, value]) => skipUnchanged && stored[name] === value)) return 'skipped';
  await db.query(`UPDATE ${t} SET ${set.map(([name, value]) => `${name} = ${value}`)} WHERE k = ${stored.k}`);
  return 'updated';
}

const dump = async (db, t) => [
  await valuesOf(db, `SELECT * FROM ${t} ORDER BY k`),
  await valuesOf(db, `SELECT * FROM ${t}_log ORDER BY n`),
];

/** Gives `undefined` if one row at a time fails. */
async function model(db, t, { rows, ...call }) {
  const wins = (row) =>
    row.k === undefined ||
    row ===
      (call.duplicates === 'last'
        ? rows.findLast(({ k }) => k === row.k)
        : rows.find(({ k }) => Math.abs(k) === Math.abs(row.k)));
  const result = counts(0);
  try {
    for (const row of rows) result[wins(row) ? await writeOne(db, t, row, call) : 'skipped']++;
  } catch (error) {
    if (error.code !== '23505') throw error;
    return undefined;
  }
  return [result, await dump(db, t)];
}

let tables = 0;

test.for(Object.keys(scenarios))(
  'every route gives what plain SQL gives with %s',
  { timeout: 300_000 },
  async (name) => {
    const db = await bareClient(url);
    await fc.assert(
      fc.asyncProperty(scenarios[name], async (drawn) => {
        // ON CONFLICT cannot name a view's key, so there a rewritten one that is stored is a unique violation.
        const call = drawn.triggers.includes('rewrite') && drawn.kind === 'view' ? { ...drawn, kind: 'plain' } : drawn;
        const { action, kind, rows, duplicates, skipUnchanged } = call;
        const create = async () => {
          await db.query(definition(`m${++tables}`, call));
          return `m${tables}`;
        };
        const expected = await model(db, await create(), call);
        if (expected === undefined) return;
        const options = { key: ['k'], duplicates, ...(action === 'upsert' && { skipUnchanged }) };
        for (const route of everyRoute) {
          const t = await create();
          const result = await route[action](kind === 'view' ? `${t}_view` : t, db, rows, options);
          expect([result, await dump(db, t)], route.name).toEqual(expected);
        }
      }),
      { numRuns: Number(process.env.TEST_MODEL_RUNS ?? 15) },
    );
  },
);
