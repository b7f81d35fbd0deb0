import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { migrate } from 'pgstruct/migrate';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { pgstructHere } from './run.js';

const db = useDatabase();

const generate = (...args: string[]) => pgstructHere(['generate', ...args], { env: { DATABASE_URL: db.url } });

const classesIn = ({ stdout }) => [...stdout.matchAll(/^export class (\w+)/gm)].map((match) => match[1]);

beforeAll(async () => {
  await db.pool.query(`
    CREATE TYPE mood AS ENUM ('sad', 'happy');
    ALTER TYPE mood ADD VALUE 'calm' BEFORE 'happy';
    CREATE TYPE price AS (amount numeric);
    CREATE TABLE user_accounts (
      id int8 PRIMARY KEY, full_name text NOT NULL, "Nick Name" text, mood mood, grid int[][] NOT NULL, theme jsonb,
      prices price[], shout text GENERATED ALWAYS AS (upper(full_name)) STORED
    );
    COMMENT ON TABLE user_accounts IS E'People.\\nOne row each.';
    COMMENT ON COLUMN user_accounts.full_name IS 'As in the passport.';
    CREATE TABLE events (at date) PARTITION BY RANGE (at);
    CREATE TABLE events_rest PARTITION OF events DEFAULT;
    CREATE TABLE no_columns ();
    CREATE VIEW names AS SELECT full_name FROM user_accounts;
    CREATE SCHEMA app;
    CREATE TABLE app.orders (id int)`);
  await migrate(db.pool, { table: 'history', migrations: [{ version: '1', name: 'first', up: 'SELECT' }] });
});

test('prints a module for the tables named', async () => {
  const { code, stdout } = await generate('user_accounts', 'app.orders');
  expect(code).toBe(0);
  expect(stdout.slice(stdout.indexOf('\n') + 1)).toBe(`import { Column, Composite, Json, Table } from 'pgstruct';

export type Mood = 'sad' | 'calm' | 'happy';

export class Price {
  amount!: string | null;
}

/**
 * People.
 * One row each.
 */
@Table('user_accounts')
export class UserAccounts {
  id!: number;
  /** As in the passport. */
  fullName!: string;
  @Column('Nick Name') nickName!: string | null;
  mood!: Mood | null;
  grid!: number[][];
  @Json() theme!: unknown;
  @Composite(() => Price) prices!: Price[] | null;
  @Column({ readOnly: true }) shout!: string | null;
}

@Table('orders', { schema: 'app' })
export class Orders {
  id!: number | null;
}
`);
});

test.each([
  [[], ['Events', 'Price', 'UserAccounts']],
  [['--schema', 'app'], ['Orders']],
  [['names', 'names', 'public.names'], ['Names']],
])('chooses the tables for %j', async (args, classes) => {
  expect(classesIn(await generate(...args))).toEqual(classes);
});

test.each([
  [['event'], 'Did you mean "events"?'],
  [['no_columns'], 'has no column'],
  [['--schema', 'ap'], 'There is no table in a schema "ap".'],
])('fails for %j', async (args, message) => {
  expect(await generate(...args)).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(message) });
});

test('--out replaces only what it wrote, and only on success', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'pgstruct-generate-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const [models, mine] = [join(folder, 'src/models.ts'), join(folder, 'mine.ts')];
  expect(await generate('names', '--out', models)).toMatchObject({ code: 0, stdout: '' });
  expect(await generate('events', '--out', models)).toMatchObject({ code: 0 });
  expect(await generate('nothing', '--out', models)).toMatchObject({ code: 1 });
  expect(classesIn({ stdout: await readFile(models, 'utf8') })).toEqual(['Events']);

  await writeFile(mine, 'export class Mine {}');
  expect(await generate('--out', mine)).toMatchObject({ code: 2 });
  expect(await readFile(mine, 'utf8')).toBe('export class Mine {}');
});
