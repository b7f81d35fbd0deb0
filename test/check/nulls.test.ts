import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { SEED, serverVersion, useDatabase } from '../support/database.js';
import { GENERATED_SCHEMA, generatedData, generatedQuery } from './generated.js';
import { readCase, useProjects } from './project.js';

const db = useDatabase();
const { create } = useProjects(db);

beforeAll(async () => {
  await db.pool.query(await readCase('schema.sql'));
  await db.pool.query(GENERATED_SCHEMA);
});

/** The queries whose one column is reported as possibly NULL. */
async function reported(queries: readonly string[]): Promise<string[]> {
  const calls = queries.map((query) => `selectColumn<{}>(null!, ${JSON.stringify(query)});`);
  const project = await create({ 'a.ts': [`import { selectColumn } from 'pgstruct';`, ...calls].join('\n') });
  const { problems, reasons } = await project.check();
  expect([...reasons, ...problems.filter(({ code }) => code !== 'NULL_MISMATCH')]).toEqual([]);
  return problems.map(({ line }) => queries[line - 2] as string);
}

const TEAM = 'users u LEFT JOIN teams t ON t.id = u.team_id';
const POSTS = 'users u LEFT JOIN posts p ON p.author_id = u.id';

const NULLABLE = [
  'SELECT email FROM users',
  `SELECT lower(email) || '!' FROM users WHERE id = 1 AND nick IS NOT NULL`,
  'SELECT coalesce(email, nick) FROM users',
  `SELECT email FROM users WHERE email = 'a' OR id = 1`,
  `SELECT email FROM users WHERE email = 'a' OR email IS NULL`,
  `SELECT t.name FROM ${TEAM}`,
  `SELECT p.title FROM ${POSTS} WHERE p.id IS NULL`,
  `SELECT p.title FROM ${POSTS} AND p.id > 1 WHERE u.id IN (1, 2)`,
  `SELECT sum(p.price) FROM ${POSTS} GROUP BY u.id`,
  'SELECT u.full_name FROM users u RIGHT JOIN teams t ON t.id = u.team_id',
  'SELECT t.name FROM users u FULL JOIN teams t ON t.id = u.team_id',
  'SELECT m.full_name FROM users u LEFT JOIN users m ON m.id = u.manager_id',
  'SELECT r.full_name FROM users u LEFT JOIN users r ON r.manager_id = u.id',
  `SELECT u.full_name FROM posts p LEFT JOIN users u ON u.id = p.author_id AND u.mood = 'ok'`,
  `SELECT b.title FROM ${POSTS} LEFT JOIN posts b ON b.author_id = u.id AND b.id = 1`,
  'SELECT n FROM users u LEFT JOIN (SELECT author_id, count(*) n FROM posts GROUP BY 1) s ON author_id = u.id',
  'SELECT title FROM users u LEFT JOIN LATERAL (SELECT * FROM posts WHERE author_id = u.id LIMIT 1) p ON true',
  `WITH a (x) AS (SELECT t.name FROM ${TEAM}), b AS (SELECT * FROM a) SELECT x FROM b`,
  'WITH RECURSIVE r AS (SELECT id, email FROM users UNION SELECT id + 1, email FROM r WHERE id < 3) SELECT email FROM r',
  'SELECT full_name FROM users UNION ALL SELECT motto FROM teams',
  'SELECT (SELECT name FROM teams WHERE id = team_id) FROM users',
  'SELECT email FROM users u WHERE EXISTS (SELECT FROM posts WHERE author_id = u.id)',
  'SELECT team FROM members',
  'SELECT email FROM users WHERE (id > 1) = false',
  'SELECT email FROM users GROUP BY email HAVING count(*) > 1',
  'SELECT email FROM (SELECT email, row_number() OVER (ORDER BY id) n FROM users) s WHERE n = 1',
  'SELECT done_at FROM jobs',
  'SELECT positive FROM jobs',
  `INSERT INTO users (full_name) VALUES ('a') RETURNING email`,
  `UPDATE users SET nick = 'a' RETURNING email`,
  'DELETE FROM users RETURNING email',
  `INSERT INTO users (full_name) VALUES ('a') ON CONFLICT DO NOTHING RETURNING email`,
];

const NEVER_NULL = [
  'SELECT full_name FROM users',
  'SELECT email FROM users WHERE email IS NOT NULL',
  'SELECT email FROM users WHERE NOT (email IS NULL)',
  `SELECT email FROM users WHERE email LIKE 'a%' OR email IN ('b')`,
  `SELECT email FROM users WHERE coalesce(email, '') <> ''`,
  `SELECT email FROM users WHERE (email = 'a' OR id = 1) AND id = 2`,
  'SELECT email FROM users u WHERE u IS NOT NULL',
  'SELECT coalesce(email, full_name) FROM users',
  'SELECT coalesce(email, nick) FROM users WHERE email IS NOT NULL OR nick IS NOT NULL',
  'SELECT concat(email, nick) FROM users',
  'SELECT tags || full_name FROM users',
  `SELECT CASE WHEN email IS NULL THEN '' ELSE email END FROM users`,
  'SELECT tags FROM users, unnest(tags)',
  'SELECT email FROM users GROUP BY email HAVING count(email) > 0',
  'SELECT team_id FROM users JOIN teams t ON t.id = team_id',
  `SELECT t.name FROM ${TEAM} WHERE t.id > 0`,
  `SELECT t.name FROM ${TEAM} WHERE u.team_id IS NOT NULL`,
  `SELECT t.name FROM ${TEAM} JOIN posts p ON p.id = t.id`,
  `SELECT u.full_name FROM ${TEAM}`,
  `SELECT count(p.id) FROM ${POSTS} GROUP BY u.id`,
  `SELECT p.author_id FROM ${POSTS} GROUP BY u.id, p.author_id HAVING count(*) > 1`,
  `SELECT p.title FROM ${POSTS} WHERE EXISTS (SELECT FROM posts q WHERE q.author_id = u.id)`,
  'SELECT t.name FROM users u RIGHT JOIN teams t ON t.id = u.team_id',
  'SELECT id FROM users FULL JOIN teams USING (id)',
  'SELECT u.full_name FROM posts p LEFT JOIN users u ON u.id = p.author_id',
  'SELECT b.full_name FROM users a LEFT JOIN users b ON b.id = a.id',
  `SELECT a.email FROM users a JOIN users b USING (id) WHERE b.email <> ''`,
  `SELECT a.email FROM users a WHERE id IN (SELECT b.id FROM users b WHERE b.email <> '')`,
  'SELECT n FROM users u LEFT JOIN LATERAL (SELECT count(*) n FROM posts WHERE id = u.team_id) p ON true',
  'SELECT (SELECT count(*) FROM teams WHERE id = team_id) FROM users',
  'SELECT (SELECT full_name FROM users WHERE id = author_id) FROM posts',
  `WITH a AS (SELECT t.name FROM ${TEAM}) SELECT name FROM a WHERE name > ''`,
  'WITH users AS (SELECT name AS email FROM teams) SELECT email FROM users',
  'SELECT x FROM (SELECT 1 k, full_name x FROM users UNION SELECT 2, motto FROM teams) s WHERE k = 1',
  'SELECT email FROM users INTERSECT SELECT name FROM teams',
  'SELECT email FROM reachable',
  'SELECT id FROM members',
  'SELECT full_name FROM teams t LEFT JOIN users u ON u.id = t.id WHERE t.id IN (SELECT author_id FROM posts)',
  'SELECT email FROM users WHERE false',
  `SELECT max(x) FROM (SELECT email x FROM users UNION ALL SELECT '') s`,
  `SELECT email FROM users UNION ALL SELECT '' ORDER BY 1 LIMIT 1`,
  `SELECT title FROM (SELECT title, row_number() OVER (PARTITION BY u.id) n FROM ${POSTS}) s WHERE n = 2`,
  `SELECT done_at FROM jobs WHERE state = 'done'`,
  'SELECT checked FROM jobs',
  'SELECT label FROM jobs',
  'SELECT twice FROM jobs',
  'SELECT schemaname FROM pg_tables',
  `INSERT INTO users (full_name, email) VALUES ('a', 'b') RETURNING email`,
  `UPDATE users SET email = 'a' RETURNING email`,
];
if (serverVersion >= 160000) {
  NEVER_NULL.push(
    `SELECT (SELECT coalesce(JSON_ARRAYAGG(title), '[]') FROM posts WHERE author_id = u.id) FROM users u`,
    `SELECT (SELECT coalesce(JSON_OBJECTAGG(id: title), '{}') FROM posts WHERE author_id = u.id) FROM users u`,
  );
}

test('reports the NULLs that can be shown, and none that the query or the schema rules out', async () => {
  expect(await reported([...NULLABLE, ...NEVER_NULL])).toEqual(NULLABLE);
});

test('a column that is reported does come out NULL, for generated queries on generated data', async () => {
  const queries = [...new Set(fc.sample(generatedQuery, { seed: SEED, numRuns: 600 }))];
  const claimed = await reported(queries);
  const shown = new Set<string>();
  const client = await db.pool.connect();
  try {
    // Without statistics these tiny tables look large enough to compile each query for.
    await client.query('SET jit = off');
    const tried = new Map(queries.map((query, at) => [query, `q${at}`]));
    await client.query(
      [...tried]
        .map(([query, name]) => `PREPARE ${name} AS SELECT FROM (${query}) q (v) WHERE v IS NULL LIMIT 1`)
        .join(';'),
    );
    for (const [round, data] of fc.sample(generatedData, { seed: SEED, numRuns: 3000 }).entries()) {
      // All queries for a while, to count the misses. Then only those that are still to be shown.
      const open = (round < 30 ? queries : claimed).filter((query) => !shown.has(query));
      if (open.length === 0) break;
      const results = await client.query(
        `BEGIN; ${data}; ${open.map((query) => `EXECUTE ${tried.get(query)}`).join(';')}; ROLLBACK`,
      );
      const answers = (results as unknown as { rowCount: number }[]).slice(-open.length - 1);
      for (const [at, query] of open.entries()) if (answers[at]?.rowCount) shown.add(query);
    }
  } finally {
    client.release(true);
  }
  expect(claimed.filter((query) => !shown.has(query))).toEqual([]);
  expect(claimed.length / shown.size).toBeGreaterThan(0.5);
});
