// Draws sequences of calls on one connection, made alone or together, with another connection altering the table in
// between. Every statement draws from a sequence, which no rollback sets back, so the server counts the runs.
import fc from 'fast-check';
import { begin, exec, select, selectRecords, selectValue, stream } from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { collect, eventually } from '../support/harness.js';
import { connect } from '../support/routes.js';

const { pool, url } = useDatabase();

class Row {
  run;
  n;
  v;
  extra;
}

/** For each type that the column can have: a parameter for it, and what that is read as. */
const TYPES = {
  int4: ['7', 7],
  float8: ['2.5', 2.5],
  numeric: ['1.50', '1.50'],
  text: ['42', '42'],
  jsonb: ['42', '42'],
  interval: ['1 day', '1 day'],
  timestamptz: [new Date(86_400_000), new Date(86_400_000)],
  'int8[]': [
    [1, null],
    [1, null],
  ],
  mood: ['glad', 'glad'],
  pair: ['(1,x)', '(1,x)'],
};

const RUN = `(SELECT nextval('runs') AS run OFFSET 0) r`;
const READ = `SELECT run, n, t.* FROM ${RUN} LEFT JOIN generate_series(1, $1::int) n ON true CROSS JOIN things t`;
const WRITE = `UPDATE things SET v = $1 WHERE nextval('runs') > 0 RETURNING v`;
const MARK = `INSERT INTO marks SELECT $1 FROM ${RUN}`;
const SLEEP = `SELECT pg_sleep(300) FROM ${RUN} WHERE run > 0`;

beforeAll(() =>
  pool.query(`CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE pair AS (a int, b text);
    CREATE FUNCTION fail(state text) RETURNS int LANGUAGE plpgsql AS
    $$ BEGIN PERFORM nextval('runs'); RAISE USING errcode = state; END $$`),
);

const size = fc.constantFrom(1, 2, 30, 3000);
const state = fc.oneof(
  fc.constantFrom('E0001', 'EPIPE', '08P01', '0A000', '22P02', '25P02', '26000', '42804', '57014', '57P01', 'XX000'),
  fc.stringMatching(/^[1-9A-Z][0-9A-Z]{4}$/),
);
const of = (kind, fields = {}) => fc.record({ kind: fc.constant(kind), ...fields });
const quick = fc.oneof(
  { weight: 4, arbitrary: of('read', { size, prepare: fc.boolean() }) },
  { weight: 4, arbitrary: of('write', { prepare: fc.boolean() }) },
  { weight: 3, arbitrary: of('mark') },
  of('raise', { state }),
  of('badValue'),
);
const step = fc.oneof(
  { weight: 10, arbitrary: of('together', { calls: fc.array(quick, { minLength: 1, maxLength: 5 }) }) },
  { weight: 5, arbitrary: of('alter', { type: fc.constantFrom(...Object.keys(TYPES)), extra: fc.boolean() }) },
  { weight: 2, arbitrary: of('stream', { size, batchSize: fc.constantFrom(7, 1000), leaves: fc.boolean() }) },
  { weight: 2, arbitrary: of('begin') },
  { weight: 2, arbitrary: of('end', { keep: fc.boolean() }) },
  { weight: 2, arbitrary: of('savepoint') },
  { weight: 2, arbitrary: of('rollbackTo') },
  of('cursor', { size }),
  of('copy', { sql: fc.constantFrom('COPY marks FROM STDIN', 'COPY marks_view FROM STDIN', 'COPY marks TO STDOUT') }),
  of('abort'),
  of('queryTimeout'),
);

/** What the database must hold, and how each step changes that. */
class Model {
  type = 'int4';
  extra = false;
  value = null;
  marks = [];
  runs = 0;
  made = 0;
  failed = false;
  tx;
  /** The state at BEGIN, and then at each savepoint. */
  saved = [];

  constructor(client) {
    this.client = client;
  }

  get db() {
    return this.tx ?? this.client;
  }

  /** Foresees a statement that fails with `code`, having begun or not. */
  fails(code, begins = true) {
    if (this.failed) return { code: '25P02' };
    if (begins) this.runs++;
    this.failed = this.tx !== undefined;
    return { code };
  }

  /** Foresees a statement that runs once, and gives what `outcome` makes of its number. */
  gives(outcome) {
    return this.failed ? { code: '25P02' } : { value: outcome(++this.runs) };
  }

  rows(count) {
    const rest = { v: this.value, extra: this.extra ? true : undefined };
    return (run) => Array.from({ length: count }, (_, n) => ({ run, n: n + 1, ...rest }));
  }

  /** Starts a call, and gives it with the outcome that it must have. */
  start({ kind, size, prepare, state }) {
    const { db } = this;
    if (kind === 'read') return [select(Row, db, READ, [size], { prepare }), this.gives(this.rows(size))];
    if (kind === 'raise') return [selectValue(db, 'SELECT fail($1)', [state]), this.fails(state)];
    if (kind === 'badValue') return [exec(db, MARK, ['x']), this.fails('22P02', false)];
    if (kind === 'mark') return [exec(db, MARK, [++this.made]), this.gives(() => this.marks.push(this.made) && 1)];
    const [sent, read] = TYPES[this.type];
    return [selectValue(db, WRITE, [sent], { prepare }), this.gives(() => Object.assign(this, { value: read }).value)];
  }

  async together({ calls }) {
    const started = calls.map((call) => this.start(call));
    expect(await Promise.all(started.map(([call]) => outcomeOf(call)))).toEqual(started.map(([, outcome]) => outcome));
  }

  async alter({ type, extra }) {
    // An open transaction may hold the table.
    if (this.tx) return;
    await pool.query(`ALTER TABLE things ALTER v TYPE ${type} USING NULL, DROP IF EXISTS extra`);
    if (extra) await pool.query('ALTER TABLE things ADD extra bool DEFAULT true');
    Object.assign(this, { type, extra, value: null });
  }

  async stream({ size, batchSize, leaves }) {
    const rows = stream(Row, this.db, READ, [size], { batchSize });
    const first = async () => {
      for await (const row of rows) return [row];
    };
    expect(await outcomeOf(leaves ? first() : collect(rows))).toEqual(this.gives(this.rows(leaves ? 1 : size)));
  }

  async cursor({ size }) {
    const fetch = async () => {
      await exec(this.db, `DECLARE c CURSOR WITH HOLD FOR ${READ}`, [size]);
      return select(Row, this.db, 'FETCH ALL FROM c').finally(() => exec(this.db, 'CLOSE c'));
    };
    expect(await outcomeOf(fetch())).toEqual(this.gives(this.rows(size)));
  }

  async copy({ sql }) {
    const expected = sql.includes('TO')
      ? { code: 'INVALID_ARGUMENT' }
      : this.fails(sql.includes('view') ? '42809' : '57014', false);
    expect(await outcomeOf(selectRecords(this.db, sql))).toEqual(expected);
  }

  /** Runs a sleep, and calls `stop` once the server is in it. */
  async stopped(code, options, stop) {
    if (this.failed) return;
    const outcome = outcomeOf(selectValue(this.db, SLEEP, [], options));
    const asleep = `SELECT count(*) FROM pg_stat_activity WHERE pid = ${this.client.processID} AND wait_event = 'PgSleep'`;
    await eventually(async () => expect(await selectValue(pool, asleep)).toBe(1));
    stop();
    expect(await outcome).toEqual(this.fails(code));
  }

  abort() {
    const controller = new AbortController();
    return this.stopped('ABORTED', { signal: controller.signal }, () => controller.abort());
  }

  /** pg's own timer, made to fire when the statement is known to run. */
  async queryTimeout() {
    const { setTimeout } = globalThis;
    let fire;
    this.client.connectionParameters.query_timeout = 123_456;
    globalThis.setTimeout = (callback, ms, ...rest) => {
      if (ms !== 123_456) return setTimeout(callback, ms, ...rest);
      fire = callback;
    };
    await this.stopped('Query read timeout', {}, () => fire()).finally(() => {
      globalThis.setTimeout = setTimeout;
      this.client.connectionParameters.query_timeout = false;
    });
  }

  save(name?) {
    this.saved.push({ name, value: this.value, marks: [...this.marks] });
  }

  restore({ value, marks }) {
    Object.assign(this, { value, marks: [...marks], failed: false });
  }

  async begin() {
    if (this.tx) return;
    this.tx = await begin(this.client);
    this.save();
  }

  async savepoint() {
    if (this.tx && !this.failed) this.save(await this.tx.savepoint());
  }

  async rollbackTo() {
    if (this.saved.length < 2) return;
    await this.tx.rollbackTo(this.saved.at(-1).name);
    this.restore(this.saved.at(-1));
  }

  async end({ keep }) {
    if (!this.tx) return;
    const expected = keep && this.failed ? { code: 'TRANSACTION_ABORTED' } : {};
    expect(await outcomeOf(keep ? this.tx.commit() : this.tx.rollback())).toEqual(expected);
    if (!keep || this.failed) this.restore(this.saved[0]);
    Object.assign(this, { tx: undefined, saved: [] });
  }
}

const outcomeOf = (call) =>
  call.then(
    (value) => ({ value }),
    (error) => ({ code: error.code ?? error.message }),
  );

const listenersOf = (client) =>
  [client, client.connection, client.connection.stream].map((from) =>
    Object.fromEntries(from.eventNames().map((name) => [name, from.listeners(name)])),
  );

test('each call gives what it must and runs once, and the connection is left as it was', {
  timeout: 180_000,
}, async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 15, maxLength: 40 }), async (steps) => {
    await pool.query(`DROP TABLE IF EXISTS things, marks CASCADE; DROP SEQUENCE IF EXISTS runs; CREATE SEQUENCE runs;
      CREATE TABLE things AS SELECT NULL::int AS v; CREATE TABLE marks (id int); CREATE VIEW marks_view AS TABLE marks`);
    const client = await connect(url);
    try {
      await selectValue(client, 'SELECT 1');
      const before = listenersOf(client);
      const model = new Model(client);
      for (const each of [...steps, { kind: 'end', keep: true }]) await model[each.kind](each);

      const state = `SELECT (SELECT v FROM things), array(SELECT id FROM marks ORDER BY ctid) AS marks, nextval('runs') - 1 AS runs`;
      expect(await selectRecords(pool, state)).toEqual([{ v: model.value, marks: model.marks, runs: model.runs }]);
      expect(listenersOf(client)).toEqual(before);
      expect((await client.query(`SELECT count(*)::int FROM pg_cursors WHERE name <> ''`)).rows).toEqual([
        { count: 0 },
      ]);
      expect(client.getTransactionStatus()).toBe('I');
    } finally {
      await client.end();
    }
  });
  await fc.assert(property, { numRuns: 25, endOnFailure: true });
});
