// For a project in which pg is older than pgstruct's peer dependency allows.
import assert from 'node:assert/strict';
import pg from 'pg';
import { copyInsert, createPool, selectValue, stream } from 'pgstruct';

class Row {
  id;
}
const namesTheVersion = { code: 'UNSUPPORTED_CLIENT', message: /needs pg 8\.21 or later/ };

assert.throws(() => createPool(), namesTheVersion);

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
assert.equal(await selectValue(pool, 'SELECT 1'), 1);
await assert.rejects(copyInsert(Row, pool, [{ id: 1 }], { table: 'rows' }), namesTheVersion);
await assert.rejects(async () => {
  for await (const row of stream(Row, pool, 'SELECT 1 AS id')) assert.fail(`It gave ${row.id}.`);
}, namesTheVersion);
await pool.end();
