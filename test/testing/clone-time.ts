// Prints the table of times in docs/testing.md.
import { exec } from 'pgstruct';
import { createTestDatabase, resetDatabase, withRollback } from 'pgstruct/testing';
import { startServer } from '../support/server.js';

const ROUNDS = 31;

const table = (n: number): string =>
  `CREATE TABLE t${n} (id serial PRIMARY KEY, name text UNIQUE, created timestamptz, data jsonb)`;
const migrations = { migrations: Array.from({ length: 50 }, (_, n) => ({ version: n + 1, up: table(n) })) };

async function time(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function measure(url: string): Promise<Record<string, number>> {
  const start = performance.now();
  const { pool, cloneMs, drop } = await createTestDatabase({ url, migrations });
  const created = performance.now() - start;
  await exec(pool, 'INSERT INTO t0 DEFAULT VALUES');
  return {
    'the copy (`cloneMs`)': cloneMs,
    'all of `createTestDatabase`': created,
    '`resetDatabase`': await time(() => resetDatabase(pool)),
    '`withRollback` around nothing': await time(() => withRollback(pool, () => {})),
    '`drop`': await time(drop),
  };
}

const columns: Record<string, number>[] = [];
for (const fsync of [false, true]) {
  const server = await startServer({ settings: { fsync } });
  const first = await measure(server.url);
  const rounds: Record<string, number>[] = [];
  while (rounds.length < ROUNDS) rounds.push(await measure(server.url));
  await server.stop();
  const median = (step: string) => rounds.map((round) => round[step]).sort((a, b) => a - b)[ROUNDS >> 1];
  columns.push({
    'the first call, which builds the template (one run)': first['all of `createTestDatabase`'],
    ...Object.fromEntries(Object.keys(first).map((step) => [step, median(step)])),
  });
}
console.log('| Step | `fsync` off | `fsync` on |\n| --- | --- | --- |');
for (const step of Object.keys(columns[0])) {
  console.log(
    `| ${step} | ${columns.map((column) => `${column[step].toFixed(column[step] < 10 ? 1 : 0)} ms`).join(' | ')} |`,
  );
}
