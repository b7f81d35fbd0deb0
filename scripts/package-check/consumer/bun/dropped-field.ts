// Under experimentalDecorators Bun drops a decorated field that has no initializer. Each remedy that the error names
// must work: this shows the initializer, and ../typed.ts runs with the option off.
import assert from 'node:assert/strict';
import { Column, createPool, selectOne, Wildcard } from 'pgstruct';

class Dropped {
  id!: number;
  @Column('username') login!: string;
}
assert.throws(() => Wildcard(Dropped), /Dropped\.login.*Bun drops.*option off.*= undefined as never/s);

class Kept {
  id!: number;
  @Column('username') login: string = undefined as never;
}
const pool = createPool();
const user = await selectOne(Kept, pool, `SELECT ${Wildcard(Kept)} FROM (VALUES (1, 'ada')) AS users (id, username)`);
assert.deepEqual({ ...user }, { id: 1, login: 'ada' });
await pool.end();
console.log('round trip done');
