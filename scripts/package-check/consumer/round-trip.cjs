const assert = require('node:assert/strict');

module.exports = async function roundTrip(pgstruct) {
  const { Column, copyInsert, copyUpsert, createPool, exec, mapClass, select, stream, Wildcard } = pgstruct;
  class User {
    alias;
    fullName;
  }
  mapClass(User, { table: 'users', fields: { alias: Column('id') } });
  const user = (alias, fullName) => Object.assign(new User(), { alias, fullName });

  const pool = createPool(process.env.DATABASE_URL);
  await exec(pool, 'CREATE TABLE users (id int PRIMARY KEY, full_name text)');
  await exec(pool, `INSERT INTO users VALUES (1, 'before')`);
  const users = [user(1, 'after'), user(2, 'Ünïcode\t😀')];
  assert.deepEqual(await copyUpsert(User, pool, users), { inserted: 1, updated: 1, skipped: 0 });
  assert.deepEqual(await select(User, pool, `SELECT ${Wildcard(User)} FROM users ORDER BY id`), users);

  // Enough for several chunks of COPY and several batches of the stream.
  const many = Array.from({ length: 20_000 }, (_, index) => user(index + 3, `user ${index}`));
  assert.equal((await copyInsert(User, pool, many.values())).inserted, many.length);
  const streamed = [];
  for await (const each of stream(User, pool, 'TABLE users ORDER BY id')) streamed.push(each);
  assert.deepEqual(streamed, [...users, ...many]);

  await exec(pool, 'DROP TABLE users');
  await pool.end();
  console.log('round trip done');
};
