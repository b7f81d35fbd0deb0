import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { useDatabase } from '../support/database.js';

/** A folder that goes with the test. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'pgstruct-load-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The path of a new file, alone in its folder. */
export function fileOf(content: string | Uint8Array, name = 'data.csv'): string {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** A stream that gives the content `size` bytes at a time. */
export async function* chunked(content: string | Uint8Array, size = Infinity): AsyncGenerator<Buffer> {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export const utf16le = (text: string) => Buffer.from(text, 'utf16le');
export const utf16be = (text: string) => utf16le(text).swap16();

/** A database, with the means to make tables in it and to see them as the server prints them. */
export function useTables() {
  const { pool, url } = useDatabase();
  let made = 0;
  return {
    pool,
    url,
    async table(columns: string, rows = ''): Promise<string> {
      const name = `t${++made}`;
      await pool.query(`CREATE TABLE ${name} (${columns}); ${rows && `INSERT INTO ${name} VALUES ${rows}`}`);
      return name;
    },
    async stored(table: string): Promise<(string | null)[][]> {
      const types = { getTypeParser: () => (text: string) => text };
      return (await pool.query({ text: `SELECT * FROM ${table} ORDER BY 1`, rowMode: 'array', types })).rows;
    },
  };
}
