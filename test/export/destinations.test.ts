import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { exportFile } from 'pgstruct/export';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { ABORTED, eventually, pidOf, poolOfOne, TIMEOUT } from '../support/harness.js';
import { busySessions, ENDLESS, memory, newFolder } from './setup.js';

const { pool, url } = useDatabase();

const FAILS_LATE = `SELECT repeat('x', 100), 1 / (20000 - n) FROM generate_series(1, 20000) n`;

/** A stream that never takes its first chunk. */
const stalled = () => new Writable({ write() {} });

const untilServerWaits = () =>
  eventually(async () => {
    const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'ClientWrite'`;
    expect((await pool.query(waiting)).rowCount).toBe(1);
  });

describe.for(['rows.csv', 'rows.csv.gz'])('the earlier %s is kept, and nothing else is left', (name) => {
  async function expectKept(run: (path: string, folder: string) => Promise<unknown>, error: object) {
    const folder = newFolder();
    writeFileSync(join(folder, name), 'earlier');
    await expect(run(join(folder, name), folder)).rejects.toMatchObject(error);
    expect(readdirSync(folder)).toEqual([name]);
    expect(readFileSync(join(folder, name), 'utf8')).toBe('earlier');
    await eventually(async () => expect(await busySessions(pool)).toBe(0));
  }

  test('when the query fails half-way', () =>
    expectKept((path) => exportFile(pool, FAILS_LATE, path), { code: '22012' }));

  test('after a timeout', () =>
    expectKept((path) => exportFile(pool, 'SELECT pg_sleep(300)', path, { timeout: 50 }), TIMEOUT));

  test('when the connection is lost', () =>
    expectKept((path) => exportFile(pool, 'SELECT pg_terminate_backend(pg_backend_pid())', path), { code: '57P01' }));

  test('after an abort', () =>
    expectKept((path, folder) => {
      const controller = new AbortController();
      const sizes = () => readdirSync(folder).map((file) => statSync(join(folder, file)).size);
      void eventually(() => expect(Math.max(...sizes())).toBeGreaterThan(100)).finally(() => controller.abort());
      return exportFile(pool, ENDLESS, path, { signal: controller.signal });
    }, ABORTED));
});

test('a file that is replaced keeps its permissions, and a link to it stays a link', async () => {
  const folder = newFolder();
  const [file, link] = [join(folder, 'file.csv'), join(folder, 'link.csv')];
  writeFileSync(file, 'earlier');
  chmodSync(file, 0o660);
  symlinkSync(file, link);
  await exportFile(pool, 'SELECT 1 AS a', pathToFileURL(link));
  expect(readFileSync(file, 'utf8')).toBe('a\n1\n');
  expect(statSync(file).mode & 0o777).toBe(0o660);
  expect(lstatSync(link).isSymbolicLink()).toBe(true);
});

test('a destination that cannot be written is refused by its own name', async () => {
  const folder = newFolder();
  const path = join(folder, 'missing/a.csv');
  await expect(exportFile(pool, 'SELECT 1', path)).rejects.toMatchObject({ code: 'ENOENT', path });
  await expect(exportFile(pool, 'SELECT 1', folder)).rejects.toThrow('is a folder');
  await expect(exportFile(pool, 'SELECT 1', { format: 'csv' } as never)).rejects.toThrow('must be a path');
});

test('a full disk cancels the statement, and the connection lives on', async () => {
  const one = poolOfOne(url);
  const pid = await pidOf(one);
  await expect(exportFile(one, ENDLESS, '/dev/full')).rejects.toMatchObject({ code: 'ENOSPC' });
  expect(await busySessions(pool)).toBe(0);
  expect(await pidOf(one)).toBe(pid);
});

test.for(['abort', 'close'])('the server waits for a stalled stream, until its %s', async (ending) => {
  const [one, stream, controller] = [poolOfOne(url), stalled(), new AbortController()];
  const pid = await pidOf(one);
  const running = exportFile(one, ENDLESS, stream, { signal: controller.signal });
  await eventually(() => expect(stream.writableLength).toBeGreaterThan(0));
  for (let look = 0; look < 20; look++) await untilServerWaits();
  expect(stream.writableLength).toBeLessThan(1024 * 1024);
  if (ending === 'abort') controller.abort();
  else stream.destroy();
  await expect(running).rejects.toMatchObject(ABORTED);
  expect(stream.destroyed).toBe(true);
  expect(await busySessions(pool)).toBe(0);
  expect(await pidOf(one)).toBe(pid);
});

test('a timeout ends the wait for a stream to take the last rows', async () => {
  await expect(exportFile(pool, 'SELECT 1', stalled(), { timeout: 200 })).rejects.toMatchObject(TIMEOUT);
});

test('a slow stream gets every row, and is ended', async () => {
  const chunks: Buffer[] = [];
  const stream = new Writable({ write: (chunk, _, done) => setTimeout(done, chunks.push(chunk) % 5) });
  expect(await exportFile(pool, 'SELECT generate_series(1, 300000) AS n', stream)).toEqual({ rows: 300_000 });
  const expected = `n\n${Array.from({ length: 300_000 }, (_, at) => `${at + 1}\n`).join('')}`;
  expect(String(Buffer.concat(chunks)) === expected).toBe(true);
  expect(stream.writableFinished).toBe(true);
});

test('a failure destroys a stream that has some rows, and leaves one that has none usable', async () => {
  const [begun, untouched] = [memory().stream, memory().stream];
  await expect(exportFile(pool, FAILS_LATE, begun)).rejects.toMatchObject({ code: '22012' });
  await expect(exportFile(pool, 'SELECT 1 / 0', untouched)).rejects.toMatchObject({ code: '22012' });
  expect([begun.destroyed, begun.writableEnded]).toEqual([true, false]);
  expect([untouched.writable, untouched.listenerCount('error')]).toEqual([true, 0]);
});

test('a stream that is closed already is an abort', async () => {
  for (const stream of [new PassThrough().destroy(), new PassThrough().end()]) {
    await expect(exportFile(pool, ENDLESS, stream)).rejects.toMatchObject(ABORTED);
  }
});

test("a stream of the web's is written to, and fails with the export", async () => {
  const download = (query: string) => {
    const { readable, writable } = new TransformStream();
    return Promise.allSettled([new Response(readable).text(), exportFile(pool, query, writable)]);
  };
  expect(await download('SELECT 1 AS a')).toMatchObject([{ value: 'a\n1\n' }, { value: { rows: 1 } }]);
  for (const query of ['SELECT 1 / 0', FAILS_LATE]) {
    expect(await download(query)).toMatchObject([{ status: 'rejected' }, { reason: { code: '22012' } }]);
  }
});
