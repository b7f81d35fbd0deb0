import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { migrate, migrationStatus, rollback } from 'pgstruct/migrate';
import { expect, test } from 'vitest';
import { fingerprintMigrations } from '../../src/migrate/fingerprint.js';
import { isHistoryTableSql } from '../../src/migrate/history.js';
import { pgstructHere } from '../cli/run.js';
import { actions, folder, table, useEmptyDatabase } from './setup.js';

const { pool, url, column, tables } = useEmptyDatabase();
const migrations = [{ version: 1, up: table('a') }];

test('a history and config of format 1 are read, extended and rolled back', async () => {
  const frozen = fileURLToPath(new URL('format-1', import.meta.url));
  await pool.query(readFileSync(join(frozen, 'database.sql'), 'utf8'));
  const { code, stdout } = await pgstructHere(['migrate', 'status', '--url', url], { cwd: frozen });
  expect(stdout).toBe(`app: equal, at version 2
  VERSION  NAME     STATE    APPLIED               TOOK
  1        users    applied  2024-03-10T09:30:00Z
  2        by_name  applied  2024-03-11T09:30:00Z  12 ms
`);
  expect(code).toBe(0);

  const line = { table: 'old_history', namespace: 'app' };
  const more = { ...line, dir: join(frozen, 'migrations'), migrations: [{ version: 3, up: table('a') }] };
  expect(actions(await migrate(pool, more))).toEqual(['up 3']);
  expect(actions(await rollback(pool, { ...line, to: 0 }))).toEqual(['down 3', 'down 2', 'down 1']);
  expect(await tables()).toEqual(['old_history']);
});

test('a newer format is refused, whatever its columns and even when empty', async () => {
  await pool.query('CREATE TABLE pgstruct_migrations (everything jsonb, pgstruct_format integer DEFAULT 2)');
  const refusal = { code: 'HISTORY_FORMAT', message: expect.stringMatching(/has format 2.*Upgrade pgstruct/) };
  for (const call of [migrate, rollback, migrationStatus]) {
    await expect(call(pool, { migrations })).rejects.toMatchObject(refusal);
  }
  expect(await tables()).toEqual([]);
});

test("another tool's table is left alone", async () => {
  await pool.query('CREATE TABLE schema_migrations AS SELECT 7 AS version, true AS dirty');
  await expect(migrate(pool, { migrations, table: 'schema_migrations' })).rejects.toThrow(
    /not a history of pgstruct's/,
  );
});

test('a history of any name is made with its schema, and can be told from other tables', async () => {
  await migrate(pool, { migrations, table: `O'dd "schema".Hist'ory` });
  expect(actions(await migrate(pool, { migrations, table: `O'dd "schema".Hist'ory` }))).toEqual([]);
  expect(await column(`SELECT relname FROM pg_class c WHERE ${isHistoryTableSql('c.oid')}`)).toEqual(["Hist'ory"]);
});

test('a migration that empties the history fails', async () => {
  const run = migrate(pool, { migrations: [{ version: 1, up: 'CREATE TABLE a (); TRUNCATE pgstruct_migrations' }] });
  await expect(run).rejects.toThrow(/must leave that table alone/);
  expect(await tables()).toEqual([]);
});

test('a fingerprint follows the content, not the folder or the line ends', async () => {
  const of = (content: string, more = {}) => fingerprintMigrations({ dir: folder({ '1_a.sql': content }), ...more });
  expect(await of(table('a').replaceAll('\n', '\r\n'))).toBe(await of(table('a')));
  const different = await Promise.all([
    of(table('a')),
    of(table('b')),
    of(`${table('a')}SELECT 1;`),
    of(`-- pgstruct: no-transaction\n${table('a')}`),
    of(table('a'), { to: 0 }),
    of(table('a'), { table: 'other' }),
    of(table('a'), { namespace: 'other' }),
    of(table('a'), { migrations: [{ version: 2, up: () => 1 }] }),
    of(table('a'), { migrations: [{ version: 2, up: () => 2 }] }),
  ]);
  expect(new Set(different).size).toBe(different.length);
});
