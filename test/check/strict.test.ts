import fc from 'fast-check';
import type { QueryResult } from 'pg';
import { beforeAll, expect, test } from 'vitest';
import { SEED, useDatabase } from '../support/database.js';
import { GENERATED_SCHEMA, generatedData, generatedQuery } from './generated.js';
import { WIDE_SCHEMA, wideQuery } from './generated-wide.js';
import { type Result, readCase, useProjects } from './project.js';

const db = useDatabase();
const { create } = useProjects(db);

beforeAll(async () => {
  for (const name of ['schema.sql', 'more-schema.sql']) await db.pool.query(await readCase(name));
  await db.pool.query(`${GENERATED_SCHEMA}; ${WIDE_SCHEMA}`);
});

/** The queries whose one column is reported as possibly NULL, without `--strict` and with it. */
async function reported(queries: readonly string[]): Promise<{ plain: string[]; strict: string[] }> {
  const calls = queries.map((query) => `selectColumn<{}>(null!, ${JSON.stringify(query)});`);
  const project = await create({ 'a.ts': [`import { selectColumn } from 'pgstruct';`, ...calls].join('\n') });
  const run = async (...flags: string[]) => {
    const { problems, reasons }: Result = JSON.parse((await project.run('--json', '--unchecked', ...flags)).stdout);
    expect([...reasons, ...problems.filter(({ code }) => code !== 'NULL_MISMATCH')]).toEqual([]);
    return problems.map(({ line }) => queries[line - 2] as string);
  };
  return { plain: await run(), strict: await run('--strict') };
}

const REPORTS = 'SELECT u.id, u.manager_id, u.full_name, depth + 1 FROM users u JOIN r ON u.manager_id = r.id';
const TREE = `WITH RECURSIVE r AS (SELECT id, manager_id, full_name, 0 AS depth FROM users WHERE id = 1 UNION ${REPORTS})`;
const UPSERT = `INSERT INTO teams VALUES (1, 'a', 'b') ON CONFLICT (id) DO UPDATE`;

const SHOWN = [
  'UPDATE users SET manager_id = NULL RETURNING manager_id',
  'UPDATE users SET email = nick RETURNING email',
  'UPDATE users SET email = DEFAULT RETURNING email',
  'UPDATE articles SET note = NULL RETURNING note',
  `INSERT INTO teams VALUES (1, 'a', 'b'), (2, 'a', NULL) RETURNING motto`,
  `INSERT INTO teams VALUES (1, 'a', DEFAULT) RETURNING motto`,
  'INSERT INTO teams SELECT id, full_name, email FROM users RETURNING motto',
  'SELECT folded FROM people',
  'INSERT INTO people (id) VALUES (1) RETURNING folded',
  'SELECT email FROM users EXCEPT SELECT name FROM teams',
  'SELECT email FROM users EXCEPT SELECT email FROM users WHERE id = 1',
  `SELECT email FROM users WHERE email IS DISTINCT FROM 'a'`,
  'SELECT email FROM users WHERE email IS DISTINCT FROM nick',
  `SELECT email FROM users WHERE (email = 'a') IS NOT TRUE`,
  `${TREE} SELECT manager_id FROM r`,
  'SELECT email FROM all_users(1)',
  'SELECT nick FROM mailed_users()',
  'SELECT u.email FROM named_users() u',
  'SELECT words FROM mottos()',
  'SELECT v FROM (VALUES (1), (NULL)) l (v)',
];

const DOUBTED = [
  'SELECT max(id) FROM users',
  'SELECT array_agg(id) FROM users',
  'SELECT sum(id) FILTER (WHERE id > 1) FROM users GROUP BY mood',
  'SELECT mood FROM users GROUP BY ROLLUP (mood)',
  'SELECT lag(id) OVER () FROM users',
  'SELECT CASE WHEN id > 1 THEN id END FROM users',
  'SELECT CASE WHEN id > 1 THEN email ELSE full_name END FROM users',
  'SELECT nullif(id, 1) FROM users',
  `SELECT theme ->> 'color' FROM users`,
  `SELECT jsonb_extract_path_text(theme, 'color') FROM users`,
  'SELECT scores[1] FROM users',
  'SELECT array_length(scores, 1) FROM users',
  `SELECT substring(full_name FROM 'a+') FROM users`,
  `SELECT current_setting('app.tenant', true)`,
  'SELECT odd(id) FROM users',
  'SELECT email FROM users INTERSECT SELECT motto FROM teams',
  `SELECT * FROM json_to_recordset('[]') AS r (a int)`,
  `${UPSERT} SET name = 'c' RETURNING motto`,
  'UPDATE articles SET summary = NULL RETURNING summary',
];

const NEVER_NULL = [
  'SELECT full_name FROM users',
  'SELECT count(*) FROM users',
  'SELECT coalesce(max(id), 0) FROM users',
  'SELECT max(id) FROM users GROUP BY mood',
  'SELECT json_agg(email) FROM users GROUP BY mood',
  'SELECT row_number() OVER () + sum(id) OVER (ORDER BY id) FROM users',
  `SELECT CASE WHEN email IS NULL THEN '' ELSE email END FROM users`,
  `SELECT CASE WHEN email LIKE 'a%' THEN email ELSE 'b' END FROM users`,
  `SELECT concat(email, nick) || format('%s', email) || lower(full_name) || now() || current_date FROM users`,
  `SELECT json_build_object('email', email) FROM users`,
  'SELECT substring(full_name FROM 2) FROM users',
  `SELECT email FROM users WHERE email IN ('a') OR email = ANY ('{b}') OR email IN (SELECT name FROM teams)`,
  'SELECT email FROM users WHERE NOT (email IS NULL)',
  'SELECT email FROM users WHERE email IS DISTINCT FROM NULL',
  'SELECT EXISTS (SELECT FROM users)',
  'SELECT array(SELECT email FROM users)',
  'SELECT (SELECT count(*) FROM posts WHERE author_id = u.id) FROM users u',
  'SELECT (SELECT full_name FROM users WHERE id = author_id) FROM posts',
  'SELECT n FROM users u LEFT JOIN LATERAL (SELECT count(*) n FROM posts WHERE author_id = u.id) p ON true',
  'SELECT u.full_name FROM posts p LEFT JOIN users u ON u.id = p.author_id',
  'SELECT t.name FROM users u LEFT JOIN teams t ON t.id = u.team_id WHERE t.id > 0',
  'SELECT id FROM users FULL JOIN teams USING (id)',
  'SELECT email FROM reachable',
  'SELECT email FROM users INTERSECT SELECT name FROM teams',
  'SELECT name FROM teams EXCEPT SELECT email FROM users',
  'SELECT checked || label || twice FROM jobs',
  'SELECT shown FROM people',
  `SELECT folded FROM people WHERE folded LIKE 'a%'`,
  `${TREE} SELECT full_name || depth FROM r`,
  'SELECT email FROM mailed_users()',
  'SELECT full_name FROM named_users()',
  'SELECT n FROM generate_series(1, 3) n',
  `INSERT INTO people VALUES (1, 'a') RETURNING folded`,
  `${UPSERT} SET motto = excluded.motto RETURNING motto`,
  `UPDATE users SET email = 'a' RETURNING email`,
  'SHOW search_path',
];

test('reports a NULL that can be shown, and under --strict one that cannot be ruled out', async () => {
  expect(await reported([...SHOWN, ...DOUBTED, ...NEVER_NULL])).toEqual({
    plain: SHOWN,
    strict: [...SHOWN, ...DOUBTED],
  });
});

test('--strict reports fields that a query leaves out, and values that may be undefined', async () => {
  const project = await create({
    'a.ts': `import { exec, Joined, select } from 'pgstruct';
      class Team { id!: number; name!: string; motto?: string | null; }
      class User { id!: number; email!: string | null; nick: string | null = null; @Joined(() => Team) team!: Team | null; }
      const FROM = 'FROM users u LEFT JOIN teams t ON t.id = u.team_id';
      select(User, null!, \`SELECT u.id, email, t.id AS "team.id", t.name AS "team.name" \${FROM}\`);
      select(User, null!, \`SELECT u.id, t.id AS "team.id" \${FROM}\`);
      select(User, null!, 'SELECT max(id) AS id, NULL AS email FROM users');
      exec(null!, 'DELETE FROM users WHERE id = $1', [new Map<string, number>().get('a')]);`,
  });
  expect((await project.run()).code).toBe(0);
  const { code, stdout } = await project.run('--strict');
  const leftOut = 'but the query has no column for it. Select it, or make the field optional.';
  expect(stdout.replace(/^a.ts:(\d+):\d+/gm, '$1').split('\n')).toEqual([
    `6: User.email is declared as string | null, ${leftOut}`,
    `6: User.team.name is declared as string, ${leftOut}`,
    `7: User.team is declared as Team | null, ${leftOut}`,
    '7: User.id is declared as number, but "id" may be NULL: max() gives NULL if it sees no row. Add | null, or rule it out in the query.',
    expect.stringMatching(/^8: The parameter \$1 may be undefined/),
    'Checked 4 calls and 0 classes: 5 problems.',
    '',
  ]);
  expect(code).toBe(1);
});

/**
 * For each query that gives a row on some generated data, whether it gives a NULL. After the first rounds, only the
 * `claimed` ones are tried further.
 */
async function nullsOf(queries: readonly string[], claimed: readonly string[]): Promise<Map<string, boolean>> {
  const found = new Map<string, boolean>();
  const client = await db.pool.connect();
  try {
    // Without statistics these tiny tables look large enough to compile each query for.
    await client.query('SET jit = off');
    const prepare = (query: string, at: number) =>
      `PREPARE q${at} AS SELECT bool_or(v IS NULL) AS found FROM (${query}) q (v)`;
    await client.query(queries.map(prepare).join(';'));
    for (const [round, data] of fc.sample(generatedData, { seed: SEED, numRuns: 3000 }).entries()) {
      const open = (round < 100 ? queries : claimed).filter((query) => !found.get(query));
      if (open.length === 0) break;
      const executions = open.map((query) => `EXECUTE q${queries.indexOf(query)}`).join(';');
      const results = (await client.query(`BEGIN; ${data}; ${executions}; ROLLBACK`)) as unknown as QueryResult[];
      for (const [at, query] of open.entries()) {
        const answer = results.at(at - open.length - 1)?.rows[0].found;
        if (answer !== null) found.set(query, answer);
      }
    }
  } finally {
    client.release(true);
  }
  return found;
}

test.each([
  ['joins and subqueries', generatedQuery],
  ['expressions and set operations', wideQuery],
])('on generated %s, the server gives every NULL that is shown, and --strict misses none', async (_, arbitrary) => {
  const queries = [...new Set(fc.sample(arbitrary, { seed: SEED, numRuns: 300 }))];
  const { plain, strict } = await reported(queries);
  const found = await nullsOf(queries, plain);
  const nullable = queries.filter((query) => found.get(query));
  // A query whose conditions contradict each other gives no row, and so says nothing either way.
  expect(plain.filter((query) => found.get(query) === false)).toEqual([]);
  expect(nullable.filter((query) => !strict.includes(query))).toEqual([]);
  // Reporting every column would miss none either.
  expect(nullable.length / strict.length).toBeGreaterThan(0.8);
});
