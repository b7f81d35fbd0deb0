import { exec, selectValue } from 'pgstruct';
import { databaseFixture } from 'pgstruct/testing';
import { test as base, describe, expect, vi } from 'vitest';
import { databasesOf, newSite } from './site.js';

const site = newSite();
const test = base.extend({
  db: databaseFixture({ ...site, setup: (db) => exec(db, 'CREATE TABLE t (n int)'), keepFailed: true }),
  plain: databaseFixture(site),
});

describe('one test after another', { shuffle: false }, () => {
  const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
  let failed = '';

  test.for([1, 2])('test %i has a database of its own', async (n, { db }) => {
    await exec(db.pool, 'INSERT INTO t VALUES ($1)', [n]);
    expect(await selectValue(db.pool, 'TABLE t')).toBe(n);
    expect(await databasesOf(site)).toEqual([db.name]);
  });

  test.fails('a test fails', ({ db, plain }) => {
    failed = db.name;
    expect(plain.name).toBe(db.name);
  });

  test('only the failed one with keepFailed is left, and its name was printed', async () => {
    expect(await databasesOf(site)).toEqual([failed]);
    expect(printed.mock.calls).toEqual([[expect.stringContaining(failed)]]);
  });
});
