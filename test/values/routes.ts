import type pg from 'pg';
import { bulkInsert, Column, copyInsert, type Db, exec, mapClass, type Scanner, select } from 'pgstruct';
import { expect } from 'vitest';
import { asIfLong } from '../bulk/routes.js';

export interface RouteOptions {
  readonly scanner?: Scanner<unknown>;
}

type Outcome = { value: unknown } | { error: Error & { code?: string; rowIndex?: number } };

let serial = 0;

function* yielded<T>(rows: readonly T[]): Generator<T> {
  yield* rows;
}

function classFor({ scanner }: RouteOptions) {
  class Cell {
    id?: number;
    value: unknown;
    note?: string;
  }
  mapClass(Cell, { fields: scanner ? { value: Column({ scanner }) } : {} });
  return Cell;
}

function settle(work: Promise<unknown>): Promise<Outcome> {
  return work.then(
    (value) => ({ value }),
    (error) => ({ error }),
  );
}

/** Checks that every route gave the same value or the same code, and then gives or throws the first one's. */
function agreed(outcomes: Record<string, Outcome>): unknown {
  const comparable = (outcome: Outcome) => ('error' in outcome ? { code: outcome.error.code } : outcome);
  const [first, ...others] = Object.entries(outcomes) as [[string, Outcome], ...[string, Outcome][]];
  for (const [route, outcome] of others) {
    const detail = [first[1], outcome].map((each) => ('error' in each ? each.error.message : 'a value')).join(' / ');
    expect(comparable(outcome), `${route} against ${first[0]} (${detail})`).toStrictEqual(comparable(first[1]));
  }
  if ('error' in first[1]) throw first[1].error;
  return first[1].value;
}

const wrappers = new WeakMap<object, Db>();

/** A client that is not pg's own, so that every value travels as text. Always the same one, for the catalog caches. */
export function asText(db: pg.Pool | pg.ClientBase): Db {
  const wrapper = wrappers.get(db) ?? { query: db.query.bind(db) };
  wrappers.set(db, wrapper);
  return wrapper;
}

/** The column `value` of a query, read in binary and as text, which must agree. */
export async function readAll(db: pg.Pool | pg.ClientBase, sql: string, options: RouteOptions = {}) {
  const Cell = classFor(options);
  // The first run of a statement on a connection is the one that is sure to be read in binary.
  const run = async (route: Db) => (await select(Cell, route, `${sql} /* ${serial++} */`)).map((row) => row.value);
  return agreed({ binary: await settle(run(db)), text: await settle(run(asText(db))) }) as unknown[];
}

/** The value of one expression, read in binary and as text, which must agree. */
export async function read(db: pg.Pool | pg.ClientBase, expression: string, options: RouteOptions = {}) {
  return (await readAll(db, `SELECT ${expression} AS value`, options))[0];
}

/** Runs `work` on a connection with these settings, and then closes that connection. */
export async function withSettings(pool: pg.Pool, settings: string, work: (client: pg.PoolClient) => Promise<void>) {
  const client = await pool.connect();
  try {
    await client.query(settings);
    await work(client);
  } finally {
    client.release(true);
  }
}

const tablesByPool = new WeakMap<pg.Pool, Map<string, string>>();

async function tableFor(pool: pg.Pool, type: string): Promise<string> {
  const tables = tablesByPool.get(pool) ?? new Map<string, string>();
  tablesByPool.set(pool, tables);
  let table = tables.get(type);
  if (table === undefined) {
    table = `cells_${serial++}`;
    await pool.query(`CREATE UNLOGGED TABLE ${table} (id int, value ${type}, note interval)`);
    tables.set(type, table);
  }
  return table;
}

export interface Stored {
  /** What pgstruct reads back. */
  readonly values: unknown[];
  /** What the server prints, fetched with plain pg. */
  readonly texts: (string | null)[];
}

/**
 * Writes values to a column of `type` on every route. All must store the same or refuse alike.
 * A parameter is told nothing of a length or scale, and takes more kinds for text, so that route can be left out.
 */
export async function store(
  pool: pg.Pool,
  type: string,
  values: readonly unknown[],
  options: RouteOptions & { readonly parameters?: boolean } = {},
): Promise<Stored> {
  const Cell = classFor(options);
  const table = await tableFor(pool, type);
  const rows = values.map((value, id) => ({ id, value }));
  // An interval has no binary encoder, so it takes the whole row to the text form.
  const textRows = rows.map((row) => ({ ...row, note: '1 day' }));
  const routes: Record<string, () => Promise<unknown>> = {
    bulkInsert: () => bulkInsert(Cell, pool, rows, { table }),
    copyInsert: () => asIfLong(copyInsert)(Cell, pool, rows, { table }),
    'bulkInsert as text': async () => {
      const client = await pool.connect();
      return bulkInsert(Cell, asText(client), rows, { table }).finally(() => client.release());
    },
    'copyInsert as text': () => asIfLong(copyInsert)(Cell, pool, textRows, { table }),
    'bulkInsert of a generator': () => bulkInsert(Cell, pool, yielded(rows), { table }),
  };
  if (options.parameters ?? options.scanner === undefined) {
    const tuples = rows.map(({ id }) => `(${id}, $${id + 1})`);
    routes.parameters = () => exec(pool, `INSERT INTO ${table} (id, value) VALUES ${tuples}`, [...values]);
  }

  const outcomes: Record<string, Outcome> = {};
  for (const [name, write] of Object.entries(routes)) {
    await pool.query(`DELETE FROM ${table}`);
    const printed = { text: `SELECT value FROM ${table} ORDER BY id`, types: { getTypeParser: () => String } };
    outcomes[name] = await settle(write().then(async () => (await pool.query(printed)).rows.map((row) => row.value)));
  }
  const texts = agreed(outcomes) as (string | null)[];
  return { texts, values: await readAll(pool, `SELECT value FROM ${table} ORDER BY id`, options) };
}

/** Checks that values come back as they went in, on every route. */
export async function expectRoundTrip(...args: Parameters<typeof store>): Promise<void> {
  expect((await store(...args)).values).toStrictEqual(args[2]);
}

/** Checks that every route refuses a value, after a NULL, with this code, and that the error names its row. */
export async function expectRefusal(
  pool: pg.Pool,
  type: string,
  value: unknown,
  { code, says, ...options }: { code: string; says?: RegExp } & NonNullable<Parameters<typeof store>[3]>,
): Promise<void> {
  const fromServer = /^\w{5}$/.test(code);
  await expect(store(pool, type, [null, value], options)).rejects.toMatchObject({
    code,
    ...(fromServer ? {} : { rowIndex: 1, field: 'value' }),
    ...(says ? { message: expect.stringMatching(says) } : {}),
  });
}
