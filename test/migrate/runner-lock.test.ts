import { migrate, migrationStatus, resolveMigration } from 'pgstruct/migrate';
import { describe, expect, test, vi } from 'vitest';
import { startPgstruct } from '../cli/run.js';
import { needsPgBouncer, viaPgBouncer } from '../support/database.js';
import { actions, folder, table, useEmptyDatabase, WAIT_AT_GATE } from './setup.js';

const { pool, url, column, connect, newPool, tables, history, runners, shutGate, until } = useEmptyDatabase();
const BARE = '-- pgstruct: no-transaction\n';

describe('runners at once', () => {
  async function race(dbs: Parameters<typeof migrate>[0][], waiters = dbs.length - 1) {
    const dir = folder({
      '1.sql': `CREATE TABLE a AS SELECT 1 x; ${WAIT_AT_GATE}`,
      '2.sql': `${BARE}SELECT pg_sleep(0.2); CREATE INDEX CONCURRENTLY ON a (x);`,
      '3.sql': 'INSERT INTO a VALUES (3)',
    });
    const gate = await shutGate();
    let waiting = 0;
    const onEvent = (event: { type: string }) => {
      if (event.type === 'waiting') waiting++;
    };
    const runs = Promise.all(dbs.map((db) => migrate(db, { dir, onEvent })));
    await until(async () => waiting >= waiters);
    await gate.open();
    expect((await runs).flatMap(actions)).toEqual(['up 1', 'up 2', 'up 3']);
    expect(await column('SELECT x FROM a ORDER BY x')).toEqual([1, 3]);
    expect(await column("SELECT indisvalid FROM pg_index WHERE indrelid = 'a'::regclass")).toEqual([true]);
    expect(await runners()).toEqual([]);
  }
  const five = <T>(make: () => T) => Array.from({ length: 5 }, make);

  test('five, on pools of one, apply each file once, CREATE INDEX CONCURRENTLY included', async () => {
    await race(five(() => newPool({ max: 1 })));
  });

  test('five that share a pool of one', async () => {
    await race(Array(5).fill(newPool({ max: 1 })), 0);
  });

  test('five that share a client', async () => {
    await race(Array(5).fill(await connect()), 0);
  });

  test('five behind a transaction pooler', async (context) => {
    needsPgBouncer(context);
    await race(five(() => newPool({ connectionString: viaPgBouncer(url) })));
  });

  test('a migration at work outside a transaction is waited for, within the limit', async () => {
    const dir = folder({ '1.sql': BARE + WAIT_AT_GATE });
    const gate = await shutGate();
    const first = migrate(pool, { dir });
    await gate.reached();
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ dirty: [], running: [{ version: '1' }] }]);
    await expect(migrate(pool, { dir, lockTimeout: 30 })).rejects.toMatchObject({ code: 'MIGRATION_LOCKED' });
    await expect(resolveMigration(pool, { version: 1, as: 'pending', lockTimeout: 30 })).rejects.toMatchObject({
      code: 'MIGRATION_LOCKED',
    });
    const controller = new AbortController();
    const impatient = migrate(pool, { dir, signal: controller.signal, onEvent: () => controller.abort() });
    await expect(impatient).rejects.toMatchObject({ name: 'AbortError' });

    const onEvent = vi.fn();
    const second = migrate(pool, { dir, onEvent });
    await until(async () => onEvent.mock.calls.length > 0);
    await gate.open();
    expect([actions(await first), actions(await second)]).toEqual([['up 1'], []]);
  });
});

describe('a runner that is stopped mid-migration', () => {
  async function stop(signal: NodeJS.Signals, directive: string) {
    const dir = folder({
      '1.sql': table('a'),
      '2.sql': `${directive}CREATE TABLE b (); ${WAIT_AT_GATE} CREATE TABLE c ();`,
    });
    const gate = await shutGate();
    const { child, ended } = startPgstruct(['migrate', 'up', '--url', url, '--dir', dir]);
    await gate.reached();
    child.kill(signal);
    return { dir, gate, ...(await ended) };
  }

  test('by kill -9 leaves no trace of a transaction, and the next run finishes', async () => {
    const { dir, gate } = await stop('SIGKILL', '');
    // The statement still waits at the gate, and yet a server on Linux lets go of the dead runner's lock.
    const [onLinux] = await column("SELECT version() ~* 'linux'");
    if (onLinux) await until(async () => (await runners()).length === 0);
    await gate.open();
    expect([await tables(), await history()]).toEqual([['a'], ['1']]);
    expect(actions(await migrate(pool, { dir }))).toEqual(['up 2']);
    expect(await tables()).toEqual(['a', 'b', 'c']);
  });

  test('by kill -9 outside a transaction leaves it dirty', async () => {
    const { dir, gate } = await stop('SIGKILL', BARE);
    await gate.open();
    await expect(migrate(pool, { dir })).rejects.toMatchObject({ code: 'MIGRATION_DIRTY', version: '2' });
    expect([await tables(), await history()]).toEqual([
      ['a', 'b'],
      ['1', '2 dirty'],
    ]);
  });

  test('by Ctrl-C cancels, rolls back and exits with 130', async () => {
    expect((await stop('SIGINT', '')).code).toBe(130);
    expect([await tables(), await history(), await runners()]).toEqual([['a'], ['1'], []]);
  });

  test('by the loss of its connection rejects, and the pool works on', async () => {
    const single = newPool({ max: 1 });
    const dir = folder({ '1.sql': 'CREATE TABLE a ();\nSELECT pg_terminate_backend(pg_backend_pid());' });
    await expect(migrate(single, { dir })).rejects.toMatchObject({ location: { line: 2 }, cause: { code: '57P01' } });
    expect((await single.query('TABLE pgstruct_migrations')).rows).toEqual([]);
  });
});
