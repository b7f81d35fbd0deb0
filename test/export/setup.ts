import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { exportFile } from 'pgstruct/export';
import { onTestFinished, vi } from 'vitest';

/** Far more rows than any test waits for. */
export const ENDLESS = `SELECT generate_series(1, 2000000000) AS n, repeat('x', 100) AS filler`;

/** An empty folder that is deleted after the test. */
export function newFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'pgstruct-export-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A stream that keeps what it is given. */
export function memory() {
  const chunks: Buffer[] = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { stream, text: () => Buffer.concat(chunks).toString() };
}

/** The text of an export. */
export async function exported(db, query, options = {}): Promise<string> {
  const { stream, text } = memory();
  await exportFile(db, query, stream, options);
  return text();
}

/** Collects the process's warnings until the test ends. */
export function catchWarnings(): string[] {
  const warnings: string[] = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(String(message)));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

/** How many other sessions of this database are in a statement or a transaction. */
export async function busySessions(pool): Promise<number> {
  const { rows } = await pool.query(`SELECT count(*)::int AS n FROM pg_stat_activity
    WHERE datname = current_database() AND backend_type = 'client backend' AND state <> 'idle' AND pid <> pg_backend_pid()`);
  return rows[0].n;
}
