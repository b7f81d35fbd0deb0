// The check adds the README's tsconfig.json, and its classes and table as readme.ts. vitest has no configuration.
import { copyUpsert, exec, NoRowsError, select, selectOne, Wildcard } from 'pgstruct';
import { databaseFixture, type TestDatabase } from 'pgstruct/testing';
import { test as base, expect } from 'vitest';
import { schema, Theme, User } from './readme.js';

const test = base.extend<{ db: TestDatabase }>({
  db: databaseFixture({ url: process.env.TEST_DATABASE_URL, setup: (db) => exec(db, schema) }),
});

test("the README's class is stored and read", { timeout: 60_000 }, async ({ db }) => {
  await expect(selectOne(User, db.pool, 'TABLE users')).rejects.toThrow(NoRowsError);
  const row = { login: 'ada', fullName: 'Ada Lovelace', theme: { color: 'green' } };
  await copyUpsert(User, db.pool, [row], { key: ['login'] });
  const users = await select(User, db.pool, `SELECT ${Wildcard(User)} FROM users`);
  expect(users).toEqual([{ id: 1, ...row }]);
  expect(users[0]?.theme).toBeInstanceOf(Theme);
});
