// Jest runs a test and all that it imports in a realm of its own. What Node's own modules make, such as a socket's
// error, belongs to the outer one, and is no instance of the Error, Promise or Object that pgstruct sees.
import { EventEmitter, once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { type AddressInfo, connect, createServer } from 'node:net';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { runInNewContext } from 'node:vm';
import { Exclude } from 'class-transformer';
import { Client, DatabaseError } from 'pg';
import {
  AbortError,
  begin,
  buildInsert,
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  Column,
  checkSchema,
  copyInsert,
  createPool,
  type Db,
  exec,
  insert,
  isConnectionError,
  isRetryable,
  isUniqueViolation,
  Json,
  lock,
  logTraces,
  NoRowsError,
  ScanError,
  select,
  selectOne,
  selectValue,
  stream,
  Table,
  transact,
  tryLock,
  WriteError,
} from 'pgstruct';
import { MigrationError, migrate } from 'pgstruct/migrate';
import { geoJson } from 'pgstruct/postgis';
import { createMock, createTestDatabase, resetDatabase, type TestDatabase, withRollback } from 'pgstruct/testing';

class Theme {
  color = 'white';
}

@Table('items')
class Item {
  id!: number;
  bytes!: Uint8Array;
  seenAt!: Date;
  tags!: string[];
  @Json(() => Theme) theme!: Theme;
  @Column({ scanner: geoJson() }) place!: unknown;
}

const item = (id: number): Item =>
  Object.assign(new Item(), {
    id,
    bytes: Buffer.from([0, 255, id]),
    seenAt: new Date(1_700_000_000_123),
    tags: ['a', 'é'],
    theme: new Theme(),
    place: { type: 'Point', coordinates: [1, id] },
  });

const url = process.env.TEST_DATABASE_URL;
const failureOf = (call: Promise<unknown>) => call.then(() => Promise.reject(new Error('It did not fail.')), Object);
const missingFile = () => readFile('no such file');

/** A port of this machine on which nothing listens. */
async function closedPort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

jest.setTimeout(60_000);

let database: TestDatabase;
let pool: TestDatabase['pool'];
beforeAll(async () => {
  database = await createTestDatabase({ url });
  pool = database.pool;
  await exec(
    pool,
    'CREATE TABLE items (id int PRIMARY KEY, bytes bytea, seen_at timestamptz, tags text[], theme jsonb, place bytea)',
  );
});
beforeEach(() => resetDatabase(pool));
afterAll(() => database.drop());

test("Node's errors are foreign here", async () => {
  expect(await failureOf(missingFile())).not.toBeInstanceOf(Error);
});

describe('calls', () => {
  test('each way of writing and reading', async () => {
    const items = [1, 2, 3, 4].map(item);
    expect(await insert(Item, pool, items[0])).toStrictEqual(items[0]);
    await bulkInsert(Item, pool, [items[1]]);
    await copyInsert(Item, pool, Readable.from(items.slice(2)));
    expect(await select(Item, pool, 'TABLE items ORDER BY id')).toStrictEqual(items);

    const streamed: Item[] = [];
    for await (const each of stream(Item, pool, 'TABLE items ORDER BY id')) streamed.push(each);
    expect(streamed).toStrictEqual(items);
    expect(await bulkUpdate(Item, pool, [{ id: 1, tags: [] }])).toMatchObject({ updated: 1 });
    expect(await bulkDelete(Item, pool, [{ id: 2 }])).toMatchObject({ deleted: 1 });
    expect(await checkSchema(pool, [Item])).toEqual([]);
  });

  test('rows and parameters from another realm', async () => {
    const row = structuredClone({ id: 1, seenAt: new Date(1_700_000_000_123), tags: ['x'] });
    const bytes: Uint8Array = runInNewContext('new Uint8Array([1, 2])');
    await copyInsert(Item, pool, [{ ...row, bytes }]);
    await bulkInsert(Item, pool, [{ ...row, id: 2, bytes }]);
    for (const statement of buildInsert(Item, [{ ...row, id: 3, bytes }])) await pool.query(statement);
    const count = 'SELECT count(*) FROM items WHERE seen_at = @seenAt AND tags = @tags AND bytes = @bytes';
    expect(await selectValue(pool, count, structuredClone({ seenAt: row.seenAt, tags: ['x'], bytes }))).toBe(3);
  });

  test('await using', async () => {
    {
      await using tx = await begin(pool);
      await using _held = await lock(pool, 7);
      await insert(Item, tx, item(1));
      expect(await tryLock(pool, 7)).toBeFalsy();
    }
    expect(await selectValue(pool, 'SELECT count(*) FROM items')).toBe(0);
    expect(pool.idleCount).toBe(pool.totalCount);
  });

  test('withRollback', async () => {
    await withRollback(pool, (tx) => transact(tx, (inner) => insert(Item, inner, item(1))));
    expect(await selectValue(pool, 'SELECT count(*) FROM items')).toBe(0);
  });

  test('migrations from a file URL', async () => {
    await using other = await createTestDatabase({ url, migrations: { dir: pathToFileURL('migrations') } });
    expect(await selectValue(other.pool, 'SELECT count(*) FROM users')).toBe(0);
  });

  test('traces', async () => {
    const lines: string[] = [];
    const stop = logTraces({ log: (line) => lines.push(line) });
    await selectValue(pool, 'SELECT 41 + 1').finally(stop);
    expect(lines.join('\n')).toContain('SELECT 41 + 1');
  });

  test("the mock, with Jest's matchers", async () => {
    const mock = createMock();
    mock.expectQuery(/FROM items/, [expect.any(Number), structuredClone(new Date(5))]).returns([{ id: 5 }]);
    expect(await selectValue(mock, 'SELECT id FROM items WHERE f($1, $2)', [5, new Date(5)])).toBe(5);
    mock.verify();
  });
});

describe('errors', () => {
  test('are instances of their classes', async () => {
    await expect(selectOne(Item, pool, 'TABLE items')).rejects.toThrow(NoRowsError);
    await expect(select(Item, pool, 'SELECT 1 AS other')).rejects.toThrow(ScanError);
    await expect(copyInsert(Item, pool, [{ id: 1.5 }])).rejects.toThrow(WriteError);
    await expect(exec(pool, 'SELECT 1 / 0')).rejects.toThrow(DatabaseError);
  });

  test('a timeout and a signal', async () => {
    for (const [options, code] of [
      [{ timeout: 50 }, 'TIMEOUT'],
      [{ signal: AbortSignal.timeout(500) }, 'ABORTED'],
    ] as const) {
      const error = await failureOf(exec(pool, 'SELECT pg_sleep(30)', [], options));
      expect(error).toBeInstanceOf(AbortError);
      expect(error.code).toBe(code);
    }
  });

  test("the server's are classified, also as the cause of a foreign one", async () => {
    const wrap: (cause: unknown) => Error = runInNewContext('(cause) => new Error("wrapped", { cause })');
    const duplicate = await failureOf(bulkInsert(Item, pool, [item(1), item(1)]));
    expect([duplicate, wrap(duplicate)].map((error) => isUniqueViolation(error))).toEqual([true, true]);
    const conflict = await failureOf(exec(pool, `DO 'BEGIN RAISE serialization_failure; END'`));
    expect([conflict, wrap(conflict)].map(isRetryable)).toEqual([true, true]);
  });

  test('a refused connection', async () => {
    const down = createPool({ host: '127.0.0.1', port: await closedPort() });
    const error = await failureOf(selectValue(down, 'SELECT 1'));
    expect([error.code, isConnectionError(error)]).toEqual(['ECONNREFUSED', true]);
    await down.end();
  });

  test('a connection that is refused at each of its addresses', async () => {
    const port = await closedPort();
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    const socket = connect({
      host: 'db',
      port,
      autoSelectFamily: true,
      lookup: (_, __, done) => done(null, addresses),
    });
    const [refusals] = await once(socket, 'error');
    const down = { query() {}, totalCount: 0, connect: (done: (error: unknown) => void) => done(refusals) };
    await expect(selectValue(down as unknown as Db, 'SELECT 1')).rejects.toThrow(/127\.0\.0\.1.*127\.0\.0\.2/);
  });

  test('a connection that is lost', async () => {
    const client = new Client(database.url);
    await client.on('error', () => {}).connect();
    const error = await failureOf(exec(client, 'SELECT pg_terminate_backend(pg_backend_pid())'));
    expect(isConnectionError(error)).toBe(true);
    await client.end();
  });

  test("a source's and a hook's come back as they are", async () => {
    const foreign = await failureOf(missingFile());
    const source = new Readable({ objectMode: true, read: () => source.destroy(foreign) });
    expect(await failureOf(copyInsert(Item, pool, source))).toBe(foreign);

    const hooked = createPool(database.url, { onConnect: () => Promise.reject(foreign) });
    expect(await failureOf(selectValue(hooked, 'SELECT 1'))).toBe(foreign);
    await hooked.end();
  });

  test("a migration's is quoted by its message", async () => {
    await using other = await createTestDatabase({ url });
    const error = await failureOf(migrate(other.pool, { migrations: [{ version: 1, name: 'read', up: missingFile }] }));
    expect(error).toBeInstanceOf(MigrationError);
    expect(error.message).toContain('ENOENT');
    expect(error.message).not.toContain('Error: ENOENT');
  });

  test.each<[string, (promise: never) => Promise<unknown>]>([
    ['db', (promise) => selectValue(promise, 'SELECT 1')],
    ['the rows of bulkInsert', (promise) => bulkInsert(Item, pool, promise)],
    ['the rows of copyInsert', (promise) => copyInsert(Item, pool, promise)],
  ])("a promise of Node's as %s is taken for a missing await", async (_, call) => {
    await expect(call(once(new EventEmitter(), 'never') as never)).rejects.toThrow(/await/);
  });
});

test('what is loaded on demand elsewhere is the same after resetModules', () => {
  jest.resetModules();
  class Login {
    name = 'a';
    @Exclude() password = 'b';
  }
  @Table('users')
  class User {
    @Json(() => Login) login = new Login();
  }
  expect(buildInsert(User, [new User()])[0]?.values).toEqual(['{"name":"a"}']);
});
