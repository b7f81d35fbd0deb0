import { once } from 'node:events';
import { migrate, migrationStatus } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { actions, folder, table, useEmptyDatabase, WAIT_AT_GATE, writeFiles } from './setup.js';

const { pool, connect, newPool, tables, history, shutGate } = useEmptyDatabase();
const slow = (header: string) =>
  folder({ '1.sql': table('a'), '2.sql': `${header}\n${WAIT_AT_GATE} CREATE TABLE b ();`, '3.sql': table('c') });

test.each(['-- pgstruct: background', '-- pgstruct: background, no-transaction', '# --- !Up /async'])(
  '%j holds up neither this start, nor another replica, nor the next release',
  async (header) => {
    const dir = slow(header);
    const gate = await shutGate();
    const first = await migrate(pool, { dir });
    expect(actions(first)).toEqual(['up 1', 'up 3']);
    await gate.reached();

    const replica = await migrate(newPool({ max: 1 }), { dir });
    const release = await migrate(pool, { dir: writeFiles(dir, { '4.sql': table('d') }) });
    expect([actions(replica), actions(release)]).toEqual([[], ['up 4']]);
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'behind', dirty: [] }]);

    const seenByReplica = replica.background.then(tables);
    await gate.open();
    expect(await seenByReplica).toEqual(['a', 'b', 'c', 'd']);
    const results = await Promise.all([first, replica, release].map((run) => run.background));
    expect(results.map(actions)).toEqual([['up 2'], [], []]);
    expect(await migrationStatus(pool, { dir })).toMatchObject([{ state: 'equal' }]);
  },
);

test('a failure warns, rejects the promise whenever it is awaited, and is tried again at the next start', async () => {
  const warned = once(process, 'warning');
  const { background } = await migrate(pool, { migrations: [{ version: 1, up: 'SELECT 1/0', background: true }] });
  expect(await warned).toMatchObject([{ code: 'PGSTRUCT_BACKGROUND_MIGRATION' }]);
  await expect(background).rejects.toMatchObject({ code: 'MIGRATION_FAILED' });

  const next = await migrate(pool, { migrations: [{ version: 1, up: 'SELECT 1', background: true }] });
  expect(actions(await next.background)).toEqual(['up 1']);
});

test('one that is aborted outside a transaction is dirty', async () => {
  const dir = slow('-- pgstruct: background, no-transaction');
  const gate = await shutGate();
  const controller = new AbortController();
  const { background } = await migrate(pool, { dir, signal: controller.signal });
  await gate.reached();
  controller.abort();
  await expect(background).rejects.toMatchObject({ name: 'AbortError' });
  await expect(migrate(pool, { dir })).rejects.toMatchObject({ code: 'MIGRATION_DIRTY', version: '2' });
});

test('on a single client it runs in its turn, so that no query of the caller joins it', async () => {
  expect(actions(await migrate(await connect(), { dir: slow('-- pgstruct: background') }))).toEqual([
    'up 1',
    'up 2',
    'up 3',
  ]);
  expect(await history()).toEqual(['1', '2', '3']);
});

test('it may make the history table at the same moment as a runner in the foreground', async () => {
  const migrations = [{ version: 1, up: 'SELECT 1' }];
  for (const table of ['h1', 'h2', 'h3', 'h4']) {
    const [late] = await Promise.all([
      migrate(pool, { table, namespace: 'late', migrations: [{ version: 1, up: 'SELECT 1', background: true }] }),
      migrate(pool, { table, migrations }),
    ]);
    await late.background;
    expect(await migrationStatus(pool, { table })).toHaveLength(2);
  }
});

test('a dry run lists it apart', async () => {
  const result = await migrate(pool, { dir: slow('-- pgstruct: background'), dryRun: true });
  expect([actions(result), actions(await result.background), await tables()]).toEqual([['up 1', 'up 3'], ['up 2'], []]);
});
