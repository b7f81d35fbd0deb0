import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { beforeEach, onTestFinished, vi } from 'vitest';
import { useDatabase } from '../support/database.js';

export type Files = Record<string, string | Uint8Array>;

export function writeFiles(dir: string, files: Files): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** A folder with these files, for the length of the test. */
export function folder(files: Files = {}): string {
  const dir = mkdtempSync(join(tmpdir(), 'pgstruct-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return writeFiles(dir, files);
}

/** A migration that makes one table, and drops it again. */
export function table(name: string): string {
  return `--- !Up\nCREATE TABLE ${name} ();\n--- !Down\nDROP TABLE ${name};\n`;
}

/** `['up 1', 'up 2']` for a result. */
export function actions(result: { steps: readonly { action: string; version: string }[] }): string[] {
  return result.steps.map((step) => `${step.action} ${step.version}`);
}

/** A statement that waits for as long as the test keeps the gate shut. */
export const WAIT_AT_GATE = 'SELECT pg_advisory_xact_lock_shared(42);';

/** A database whose `public` schema is empty at the start of each test, and ways to look into it. */
export function useEmptyDatabase() {
  const { pool, url } = useDatabase();
  beforeEach(async () => {
    await pool.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  });

  const column = async (text: string) => (await pool.query({ text, rowMode: 'array' })).rows.map(([value]) => value);
  const locks = (condition: string) =>
    column(`SELECT pid FROM pg_locks JOIN pg_database d ON d.oid = database
            WHERE locktype = 'advisory' AND datname = current_database() AND ${condition}`);
  const until = (condition: () => Promise<boolean>) => vi.waitUntil(condition, { timeout: 30_000, interval: 10 });

  async function connect(): Promise<pg.Client> {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return client;
  }

  return {
    pool,
    url,
    column,
    connect,
    until,
    tables: () =>
      column(`SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^pgstruct' ORDER BY 1`),
    history: () =>
      column(`SELECT version || CASE WHEN dirty THEN ' dirty' ELSE '' END FROM pgstruct_migrations ORDER BY sequence`),
    /** The backends that hold a runner's lock. */
    runners: () => locks('classid <> 0'),
    newPool(config: pg.PoolConfig = {}): pg.Pool {
      const another = new pg.Pool({ connectionString: url, ...config });
      onTestFinished(() => another.end());
      return another;
    },
    async shutGate() {
      const keeper = await connect();
      await keeper.query('SELECT pg_advisory_lock(42)');
      return {
        reached: () => until(async () => (await locks('objid = 42 AND NOT granted')).length > 0),
        open: () => keeper.query('SELECT pg_advisory_unlock(42)'),
      };
    },
  };
}
