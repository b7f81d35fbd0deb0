// Rejects, syncs, conditions and sequences for a role that sees only its tenant's rows.
import { sql } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { contents, counts, createTable, failure, routes, withClient } from './routes.js';

const { pool, url } = useDatabase();
const role = `tenant_${process.pid}_${Date.now()}`;

beforeAll(() => pool.query(`CREATE ROLE ${role}`));
afterAll(() => pool.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`));

describe.each(routes)('$name', ({ insert, upsert }) => {
  const tenants = (code = 'UNIQUE', more = '') =>
    createTable(
      pool,
      `id serial PRIMARY KEY, tenant text DEFAULT 'us', code int ${code} CHECK (code > 0)`,
      `; INSERT INTO $t (tenant, code) VALUES ('us', 1), ('us', 2), ('us', 3), ('them', 4), ('them', 5);
      ALTER TABLE $t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON $t USING (tenant = 'us');
      GRANT ALL ON $t, $t_id_seq TO ${role}; ${more}`,
    );
  /** Gives the result, with each reject's index and code. */
  const asTenant = (write, table, rows, options = {}) =>
    withClient(url, async (db) => {
      await db.query(`SET ROLE ${role}`);
      const rejects = [];
      const onReject = ({ rowIndex, error }) => rejects.push(`${rowIndex} ${error.code}`);
      return { ...(await write(table, db, rows, { onReject, ...options })), rejects: rejects.sort() };
    });
  const codes = async (table) => (await contents(pool, table)).map(([id, , code]) => `${id}:${code}`).join(' ');

  test('a sync with every option leaves the hidden rows, and rejects a value that one of them has', async () => {
    const table = await tenants();
    const rows = [
      { id: 1, code: 10 },
      { id: 2, code: 20 },
      { id: 7, code: 4 },
      { id: 8, code: 0 },
      { id: 9, code: 3 },
    ];
    const result = await asTenant(upsert, table, rows, {
      set: { code: sql`stored.code + excluded.code + ${100}` },
      updateWhere: sql`stored.tenant = ${'us'} AND excluded.code < ${15}`,
      deleteMissing: { where: sql`code > ${0}`, max: 1 },
      advanceSequences: true,
    });
    expect(result).toEqual({ ...counts(1, 1, 1), rejected: 2, deleted: 1, rejects: ['2 23505', '3 23514'] });
    await asTenant(insert, table, [{ code: 6 }]);
    expect(await codes(table)).toBe('1:111 2:2 4:4 5:5 9:3 10:6');
  });

  test.each([
    ['is for another tenant', { id: 7, tenant: 'them', code: 7 }],
    ['moves to another tenant', { id: 2, tenant: 'them' }],
    ['has a hidden key', { id: 4, code: 7 }],
  ])('a row that %s fails the call, also beside a bad one', async (_, row) => {
    const table = await tenants();
    const writing = asTenant(upsert, table, [{ id: 8, code: 0 }, row], { deleteMissing: true });
    expect(await failure(writing)).toMatchObject({ code: '42501' });
    expect(await codes(table)).toBe('1:1 2:2 3:3 4:4 5:5');
  });

  test('a sync counts only the rows that a policy lets it delete', async () => {
    const table = await tenants('', 'CREATE POLICY kept ON $t AS RESTRICTIVE FOR DELETE USING (id <> 2)');
    expect(await asTenant(upsert, table, [{ id: 1, code: 1 }], { deleteMissing: true })).toMatchObject({ deleted: 1 });
    expect(await codes(table)).toBe('1:1 2:2 4:4 5:5');
  });

  test('rows swap beside a duplicate of a value that they can see', async () => {
    const table = await tenants('UNIQUE INITIALLY DEFERRED');
    const rows = [
      { id: 1, code: 2 },
      { id: 7, code: 3 },
      { id: 2, code: 1 },
    ];
    expect(await asTenant(upsert, table, rows)).toMatchObject({ updated: 2, rejects: ['1 23505'] });
  });

  test('a duplicate of a hidden value on a deferred index is rejected', async () => {
    const table = await tenants('UNIQUE INITIALLY DEFERRED');
    const rows = [
      { id: 1, code: 9 },
      { id: 7, code: 4 },
    ];
    expect(await asTenant(upsert, table, rows)).toMatchObject({ updated: 1, rejects: ['1 23505'] });
  });
});
