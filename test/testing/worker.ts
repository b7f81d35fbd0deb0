// A test process of somebody's suite, which forgets to drop its database.
import { selectColumn } from 'pgstruct';
import { createTestDatabase } from 'pgstruct/testing';

const { name, pool } = await createTestDatabase(JSON.parse(process.argv[2]));
console.log(JSON.stringify({ name, builds: await selectColumn(pool, 'SELECT id FROM builds') }));
process.stdin.resume();
