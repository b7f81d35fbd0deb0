import { expect, onTestFinished, test } from 'vitest';
import {
  begin,
  exec,
  insert,
  isCheckViolation,
  isForeignKeyViolation,
  isInvalidInput,
  selectColumn,
  selectValue,
  sql,
  streamRecords,
  transact,
} from '../../src/index.js';
import { createMock } from '../../src/testing/index.js';
import {
  bareClient,
  collect,
  failureOf,
  managedPool,
  poolOfOne,
  proxyTo,
  put,
  SLEEP,
  TIMEOUT,
  useLog,
} from '../support/harness.js';
import { startServer } from '../support/server.js';

const { pool, url, stored } = useLog();
const where = (condition) => selectColumn(pool, sql`SELECT n FROM generate_series(1, 4) n WHERE ${condition}`);
const [one, two, even] = [sql`n = ${1}`, sql`n = ${2} -- why`, sql`n % 2 = 0`];

test.each([
  [sql.join([sql.join([one, two], 'OR'), even], 'AND'), [2]],
  [sql.join([sql`${one} OR ${two}`, even], sql` and `), [2]],
  [sql`${sql.join([one, two], 'or')} AND ${even}`, [2]],
  [sql`${sql.join([sql`${one} OR ${two}`], 'AND')} AND ${even}`, [2]],
  [sql`NOT ${sql.join([two, even], 'AND')}`, [1, 3, 4]],
  [sql`${even} ${sql.join([sql``, sql`${two} OR ${one}`], 'AND')}`, [2]],
  [sql`n BETWEEN ${sql.join([2, 3], 'AND')}`, [2, 3]],
])('sql.join keeps the meaning of each condition: case %#', async (condition, expected) => {
  expect(await where(condition)).toEqual(expected);
});

test('an empty list for IN names = ANY', async () => {
  const refusal = { code: '42601', message: expect.stringContaining('= ANY') };
  await expect(where(sql`n IN (${sql.join([])})`)).rejects.toMatchObject(refusal);
  await expect(exec(pool, sql`DELETE FROM log WHERE n IN (${sql.join([])})`)).rejects.toMatchObject(refusal);
});

test("'now' is the current time under prepare", async () => {
  const db = await bareClient(url);
  for (let run = 0; run < 4; run++) {
    expect(await selectValue(db, `SELECT 'now'::timestamptz = now()`, [], { prepare: true })).toBe(true);
    await selectValue(db, 'SELECT now() AS today', [], { prepare: true });
  }
  expect(await selectColumn(db, 'SELECT statement FROM pg_prepared_statements')).toEqual(['SELECT now() AS today']);
});

test.each(['COPY (SELECT 1) TO STDOUT', 'INSERT INTO log VALUES (1); copy log to stdout csv'])(
  'exec refuses %s',
  async (text) => {
    await expect(exec(pool, text)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining('exportFile'),
    });
    expect(await stored()).toEqual([]);
  },
);

test('parameters of more than 1 GiB are refused before they are encoded', async () => {
  const six = Array(6).fill(Buffer.allocUnsafe(200 * 2 ** 20));
  await expect(
    exec(pool, 'SELECT $1::bytea, $2::bytea, $3::bytea, $4::bytea, $5::bytea, $6::bytea', six),
  ).rejects.toMatchObject({ code: 'TOO_LARGE' });
  await expect(exec(pool, 'SELECT $1::bytea[]', [six])).rejects.toMatchObject({ code: 'TOO_LARGE' });
});

test('a timeout says that the outcome is unknown only if the answer is lost', async () => {
  const proxy = await proxyTo(url);
  const db = await bareClient(proxy.url);
  expect(await failureOf(exec(db, SLEEP, [], { timeout: 20 }))).not.toHaveProperty('outcomeUnknown');
  await put(db, 0);
  const stop = new AbortController();
  const held = proxy.lines[0].holdAt({ flight: 1, offset: 0 });
  const failure = failureOf(exec(db, 'INSERT INTO log VALUES ($1)', [1], { signal: stop.signal }));
  await held;
  stop.abort('why');
  proxy.lines[0].cut();
  expect(await failure).toMatchObject({
    code: 'ABORTED',
    cause: 'why',
    outcomeUnknown: true,
    message: expect.stringContaining('outcome is unknown'),
  });
  expect(await stored()).toEqual([0, 1]);
});

test('the stack of a timeout leads to its caller', async () => {
  const [shared, full] = [managedPool(url, { multiplex: true }), poolOfOne(url)];
  const client = await full.connect();
  const options = { timeout: 20 };
  async function firstCaller(call) {
    await call();
  }
  async function secondCaller(call) {
    await call();
  }
  for (const call of [
    () => exec(shared, SLEEP, [], options),
    () => transact(pool, (tx) => exec(tx, SLEEP), options),
    () => begin(full, options),
    () => collect(streamRecords(pool, SLEEP, [], options)),
  ]) {
    expect(await Promise.all([firstCaller(call), secondCaller(call)].map(failureOf))).toMatchObject([
      { ...TIMEOUT, stack: expect.stringContaining('firstCaller') },
      { ...TIMEOUT, stack: expect.stringContaining('secondCaller') },
    ]);
  }
  client.release();
});

test('readOnly: false on a standby gets a hint', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const db = poolOfOne((await server.startStandby()).url);
  await expect(begin(db, { readOnly: false })).rejects.toMatchObject({
    code: '0A000',
    message: expect.stringContaining('Leave the option out'),
  });
});

test('streamRecords gives plain objects, from the mock too', async () => {
  const text = 'SELECT n AS my_n FROM generate_series(1, $1::int) n';
  const rows = [{ my_n: 1 }, { my_n: 2 }, { my_n: 3 }];
  const mock = createMock();
  mock.expectQuery(text).returns(rows);
  for (const db of [pool, mock]) expect(await collect(streamRecords(db, text, [3], { batchSize: 2 }))).toEqual(rows);
});

test('the predicates tell bad input from other failures', async () => {
  await exec(
    pool,
    `CREATE TABLE parts (n int REFERENCES log ON DELETE RESTRICT, size int CHECK (size > 0), code varchar(2) NOT NULL, id uuid)`,
  );
  await put(pool, 1);
  await insert('parts', pool, { n: 1, code: 'a' });
  const part = (row) => () => insert('parts', pool, { code: 'a', ...row });
  const kinds = {
    key: (error) => isForeignKeyViolation(error, 'parts_n_fkey'),
    check: isCheckViolation,
    input: isInvalidInput,
    other: (error) => isCheckViolation(error, 'other'),
  };
  for (const [call, ...expected] of [
    [part({ n: 2 }), 'key'],
    [() => exec(pool, 'DELETE FROM log'), 'key'],
    [part({ size: 0 }), 'check'],
    ...[
      { size: 1.5 },
      { size: 2 ** 40 },
      { size: {} },
      { code: 'abc' },
      { code: null },
      { code: '\0' },
      { id: 'x' },
    ].map((row) => [part(row), 'input']),
    [() => selectValue(pool, 'SELECT $1::date', ['2024-02-31']), 'input'],
    [() => selectValue(pool, 'SELECT 1 / 0')],
    [() => selectValue(pool, 'SELECT 9223372036854775807')],
    [() => put(pool, 1)],
  ]) {
    const error = await failureOf(call());
    expect(
      Object.keys(kinds).filter((kind) => kinds[kind](error)),
      error.message,
    ).toEqual(expected);
  }
  await exec(pool, 'DROP TABLE parts');
  await expect(selectValue(pool, 'SELECT 1 WHERE false')).rejects.toMatchObject({ code: 'NO_ROWS', reason: 'missing' });
});
