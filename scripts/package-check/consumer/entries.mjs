// Each entry must give the very same functions and classes to import and to require, and so have one state.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const ADDED_BY_IMPORT = ['default', 'module.exports', '__esModule'];

for (const name of process.argv.slice(2)) {
  const imported = Object.entries(await import(name)).filter(([key]) => !ADDED_BY_IMPORT.includes(key));
  assert.notDeepEqual(imported, [], `${name} exports nothing`);
  assert.deepEqual(Object.fromEntries(imported), Object.fromEntries(Object.entries(require(name))));
}

// The entries share it too. This transaction is begun by one, and only that state makes the other's a savepoint in it.
const { withRollback } = require('pgstruct/testing');
const { createPool, exec, selectValue, transact } = await import('pgstruct');
const pool = createPool();
await withRollback(pool, (tx) => transact(tx, (inner) => exec(inner, 'CREATE TABLE undone ()')));
assert.equal(await selectValue(pool, `SELECT to_regclass('undone')::text`), null);
await pool.end();
