import assert from 'node:assert/strict';
import {
  Column,
  copyUpsert,
  createPool,
  exec,
  Ignore,
  Json,
  NoRowsError,
  select,
  selectOne,
  Table,
  Wildcard,
} from 'pgstruct';
import { geoJson } from 'pgstruct/postgis';

class Theme {
  color = 'teal';
}

@Table('users')
class User {
  @Column('id') alias = 1;
  fullName = 'first';
  @Json(() => Theme) theme = new Theme();
  @Column({ scanner: geoJson() }) home: unknown = { type: 'Point', coordinates: [1.5, 2] };
  @Ignore() lastSeen?: Date;
}

async function main(): Promise<void> {
  const pool = createPool(process.env.DATABASE_URL);
  await exec(pool, 'CREATE TABLE users (id int PRIMARY KEY, full_name text, theme jsonb, home bytea)');
  const user = Object.assign(new User(), {
    alias: 7,
    fullName: 'seventh',
    home: { type: 'Point', coordinates: [3, 4] },
  });
  user.theme.color = 'red';
  assert.equal((await copyUpsert(User, pool, [user])).inserted, 1);

  // Twice, since a statement that was seen before is read by another route.
  for (let round = 0; round < 2; round++) {
    const users: User[] = await select(User, pool, `SELECT ${Wildcard(User)} FROM users WHERE id = $1`, [7]);
    assert.deepEqual(users, [user]);
  }
  const none = selectOne(User, pool, 'SELECT id FROM users WHERE false');
  await assert.rejects(none, (error) => error instanceof NoRowsError && error.name === 'NoRowsError');

  await exec(pool, 'DROP TABLE users');
  await pool.end();
  console.log('round trip done');
}

void main();
