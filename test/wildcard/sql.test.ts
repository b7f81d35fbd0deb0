import fc from 'fast-check';
import {
  Column,
  Embedded,
  exec,
  select,
  selectColumn,
  selectRecords,
  selectValue,
  sql,
  stream,
  Wildcard,
} from 'pgstruct';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();

class Address {
  city;
}

class User {
  id;
  fullName;
  @Embedded(() => Address) address;
  @Column({ computed: true }) postCount;
}

beforeAll(() =>
  pool.query(`CREATE TABLE users (id int, full_name text, address_city text);
    INSERT INTO users VALUES (1, 'Grace', 'Oslo'), (2, 'Ada', 'Rome'), (3, 'Ada', 'Bern')`),
);

const search = ({ name, sortBy = 'id', limit = 9 }) => sql`
  SELECT ${sql.wildcard(User, 'u')} FROM users u
  WHERE u.id > ${0} ${name ? sql`AND u.full_name = ${name}` : sql``}
  ORDER BY ${sql.column(User, sortBy, 'u')} LIMIT ${limit}`;

test.each([
  [{}, [1, 2, 3]],
  [{ name: 'Ada' }, [2, 3]],
  [{ name: 'Ada', sortBy: 'address.city', limit: 1 }, [3]],
])('a search by %j runs in pgstruct and in pg', async (request, ids) => {
  expect((await select(User, pool, search(request))).map(({ id }) => id)).toEqual(ids);
  expect((await pool.query(search(request))).rows.map(({ id }) => id)).toEqual(ids);
});

const twice = sql`${1}`;

test.each([
  [sql`${twice} + ${sql`${2} * ${twice}`}`, '$1 + $2 * $3', [1, 2, 1]],
  [sql`LIMIT${5}0`, 'LIMIT $1 0', [5]],
  [sql`1 -${sql``}${sql`-1`} /${sql`*`}`, '1 - -1 / *', []],
  [sql`${sql`a -- why`} AND b`, 'a -- why\n AND b', []],
  [sql`a -- AND b = ${1}\n/* ${sql`*/`} */ = ${2}`, 'a -- AND b = \n/*  */ = $1', [2]],
  [sql`'$1 @a' <@ ${[1, 2]}`, `'$1 @a' <@ $1`, [[1, 2]]],
  [sql`(${sql.join([1, sql`f(${2})`, null])})`, '($1, f($2), $3)', [1, 2, null]],
  [sql.join([sql`a`, sql`b`], 'AND'), '((a) AND (b))', []],
  [sql.join(new Set([1, 2]), sql` + ${0} + `), '$1 + $2 + $3', [1, 0, 2]],
  [sql.join([]), '', []],
  [sql`${sql.unsafe('-- why')}${sql.identifier('a\nb')}`, '-- why\n"a\nb"', []],
  [sql.identifier('a.b', 'c"d'), '"a.b"."c""d"', []],
  [sql.column(User, 'postCount', 'u'), '"post_count"', []],
  [sql`${sql.unsafe('$$ ? $$')}${1}`, '$$ ? $$ $1', [1]],
])('case %#', ({ text, values }, expectedText, expectedValues) => {
  expect([text, values]).toEqual([expectedText, expectedValues]);
});

test.each([
  [() => sql('DROP TABLE users'), /is a tag/],
  [() => sql(Object.assign(['DROP TABLE users'], { raw: ['x'] })), /is a tag/],
  [() => sql`LIKE '%${'a'}%'`, /inside quotes/],
  [() => sql`"${sql.identifier('a')}"`, /inside quotes/],
  [() => sql`$$ ${1} $$`, /inside quotes/],
  [() => sql`'`, /never closed/],
  [() => sql`$1 + ${1}`, /placeholder \$1/],
  [() => sql`id = @id AND ${true}`, /placeholder @id/],
  [() => sql`'\1'`, /backslash/],
  [() => sql`${[sql`a`]}`, /sql\.join/],
  [() => sql.join([1, 2], '; DROP TABLE users; --'), /as a fragment/],
  [() => sql.join('abc'), /array/],
  [() => sql.identifier(), /strings/],
  [() => sql.identifier(['a']), /strings/],
  [() => sql.identifier('a'.repeat(64)), /63 bytes/],
  [() => sql.unsafe('\0'), /U\+0000/],
  [() => sql.column(User, 'full_name'), /Did you mean "fullName"/],
  ...['address', '__proto__', 'id DESC', ['id'], undefined].map((field) => [
    () => sql.column(User, field),
    /no field of User/,
  ]),
])('refusal %#', (make, message) => {
  expect(make).toThrow(message);
});

test('nothing from a request becomes SQL', async () => {
  const piece = fc.constantFrom("'", '"', '\\', '$1', '$$', '--', '/*', '*/', ';', '@a', '\n', 'é', ' ', 'x', '$&');
  const property = fc.asyncProperty(fc.string({ unit: piece, minLength: 1, maxLength: 12 }), async (text) => {
    const query = sql`SELECT ${text} || ${sql.join([text, text], '||')} AS ${sql.identifier(text)} -- ${text}`;
    expect(await selectRecords(pool, query)).toEqual([{ [text]: text.repeat(3) }]);
  });
  await fc.assert(property, { numRuns: 100 });
  const lookalike = JSON.parse(JSON.stringify(sql`1 + 1`));
  expect(await selectValue(pool, sql`SELECT ${lookalike}::jsonb`)).toEqual({ text: '1 + 1', values: [] });
});

test('more fillings than a template remembers', async () => {
  for (const length of [...Array(300).keys(), 3]) {
    const { text, values } = sql`SELECT ${sql.join([...Array(length).keys()])}`;
    expect([text.split('$').length - 1, values.length]).toEqual([length, length]);
  }
  expect(await selectColumn(pool, sql`SELECT id FROM users WHERE id IN (${sql.join([1, 3])})`)).toEqual([1, 3]);
});

test('a bare Wildcard is a parameter, and the error says so', async () => {
  const query = sql`SELECT ${Wildcard(User)} FROM users`;
  await expect(select(User, pool, query)).rejects.toThrow('write sql.wildcard(…)');
  await expect(stream(User, pool, query).next()).rejects.toThrow('write sql.wildcard(…)');
  await expect(exec(pool, sql`INSERT INTO users (${Wildcard(User)}) VALUES (1)`)).rejects.toThrow('sql.wildcard');
});

test('undefined is an error', async () => {
  await expect(selectValue(pool, sql`SELECT ${undefined}`)).rejects.toMatchObject({ code: 'MISSING_PARAMETER' });
});
