import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fileOf, useTables } from '../load/setup.js';
import { pgstructHere } from './run.js';

const { url, table, stored } = useTables();

const load = (name: string, file: string, ...args: string[]) =>
  pgstructHere(['load', file, '--table', name, ...args], { env: { DATABASE_URL: url } });

test('a sync names what cascaded, by table, also in a dry run', async () => {
  const agency = await table('id int PRIMARY KEY', '(1), (2)');
  const routes = await table(
    `id int PRIMARY KEY, agency int REFERENCES ${agency} ON DELETE CASCADE`,
    '(1, 1), (2, 2), (3, 2)',
  );
  const trips = await table(`route int REFERENCES ${routes} ON DELETE SET NULL`, '(1), (2), (3), (3)');
  const sync = (...args: string[]) => load(agency, fileOf('id\n1\n'), '--delete-missing', '--max-deleted=1', ...args);

  const report = JSON.parse((await sync('--dry-run', '--json')).stdout);
  expect(report.deleted).toBe(1);
  expect(new Set(report.cascaded)).toEqual(
    new Set([
      { table: routes, deleted: 2, updated: 0 },
      { table: trips, deleted: 0, updated: 3 },
    ]),
  );
  const dry = await sync('--dry-run');
  expect(await stored(routes)).toHaveLength(3);
  for (const { stdout } of [dry, await sync()]) {
    expect(stdout).toContain('1 deleted.\nDeleting also changed:\n');
    expect(stdout).toContain(`\n  ${routes}: 2 deleted\n`);
    expect(stdout).toContain(`\n  ${trips}: 3 updated\n`);
  }
  expect(JSON.parse((await sync('--json')).stdout)).toMatchObject({ deleted: 0, cascaded: [] });
});

test.for([[], ['--dry-run'], ['--max-rejected=1']])('duplicates are told from unchanged rows: %j', async (args) => {
  const columns = 'zip text UNIQUE, city text';
  const file = fileOf('zip,city\n1,a\n2,b\n2,c\n2,d\n');
  const run = async (...more: string[]) =>
    (await load(await table(columns, `('1', 'a')`), file, '--key=zip', '--skip-unchanged', ...args, ...more)).stdout;
  expect(await run()).toMatch(/^1 inserted, 0 updated, 3 skipped.*\n2 of the skipped are duplicates/);
  expect(JSON.parse(await run('--json'))).toMatchObject({ inserted: 1, skipped: 3, duplicates: 2 });
});

test('with --advance-sequences, a new row does not draw an id that a later record has', async () => {
  const name = await table('id serial PRIMARY KEY, name text');
  expect(await load(name, fileOf('id,name\n,New\n1,Ada\n'), '--advance-sequences')).toMatchObject({ code: 0 });
  expect(await stored(name)).toEqual([
    ['1', 'Ada'],
    ['2', 'New'],
  ]);
});

test('a record of JSON that is nested too deeply for the server is a reject', async () => {
  const name = await table('id int PRIMARY KEY, doc jsonb');
  const deep = `{"id":2,"doc":${'['.repeat(100_000)}${']'.repeat(100_000)}}\n`;
  const file = fileOf(`{"id":1,"doc":[]}\n${deep}{"id":3,"doc":{}}\n`);
  expect(await load(name, file, '--rejects', `${file}.bad`)).toMatchObject({ code: 6 });
  expect((await stored(name)).map(([id]) => id)).toEqual(['1', '3']);
  expect(readFileSync(`${file}.bad`, 'utf8') === deep).toBe(true);
});
