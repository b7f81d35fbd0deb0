import fc from 'fast-check';
import { Column, Joined, mapClass, select, selectOne, Wildcard } from 'pgstruct';
import { expect, test } from 'vitest';
import { mappingOf } from '../../src/decorators/index.js';
import { resolveColumn } from '../../src/wildcard/index.js';
import { useDatabase } from '../support/database.js';

const db = useDatabase();

const LONG = 'é'.repeat(31);

class Person {
  @Column(`${LONG}a`) first!: number;
  @Column(`${LONG}b`) second!: number;
  id!: number;
  @Joined(() => Person) mother!: Person;
  @Joined(() => Person, { name: '😀'.repeat(15) }) father!: Person;
}

const aliasesOf = (list: string) => [...list.matchAll(/ AS "([^"]+)"/g)].map((match) => match[1]);

/** Options that follow `route` from the table t0 to t1, t2 and so on. */
function along(route: string[]) {
  const joined = Object.fromEntries(route.map((_, depth) => [route.slice(0, depth + 1).join('.'), `t${depth + 1}`]));
  return { from: 't0', joined, omit: [route[0] === 'mother' ? 'father' : 'mother'] };
}

const routes = fc.array(fc.constantFrom('mother', 'father'), { minLength: 1, maxLength: 100, size: 'max' });

test('every alias fits, is distinct, and leads back to its field at any depth', () => {
  fc.assert(
    fc.property(routes, (route) => {
      const aliases = aliasesOf(Wildcard(Person, along(route)));
      expect(Math.max(...aliases.map((alias) => Buffer.byteLength(alias)))).toBeLessThanOrEqual(63);
      const paths = aliases.map((alias) => {
        const { joins, column } = resolveColumn(mappingOf(Person), alias);
        return [...joins.flatMap(({ path }) => path), column.field].join('.');
      });
      const joined = Object.keys(along(route).joined);
      expect(paths).toEqual(joined.flatMap((path) => [`${path}.first`, `${path}.second`, `${path}.id`]));
    }),
    { numRuns: 20 },
  );
});

test('shortened aliases pass through the server and scan', async () => {
  const route = ['mother', 'father', 'father', 'mother', 'mother', 'father'];
  const tables = [0, ...route].map((_, n) => `(VALUES (${n}1, ${n}2, ${n})) t${n} ("${LONG}a", "${LONG}b", id)`);
  let person = await selectOne(Person, db.pool, `SELECT ${Wildcard(Person, along(route))} FROM ${tables.join(', ')}`);
  for (const [index, field] of route.entries()) {
    person = person[field];
    expect(person).toBeInstanceOf(Person);
    expect(person).toMatchObject({ first: index * 10 + 11, second: index * 10 + 12, id: index + 1 });
  }
});

test('an alias made before the class changed matches nothing, rather than another field', async () => {
  const version = (names: string[]) => {
    class Row {}
    const fields = Object.fromEntries(names.map((name) => [name, Column(LONG + name)]));
    return mapClass(Row, { decoratedOnly: true, fields: { ...fields, parent: Joined(() => Row) } });
  };
  const [alias] = aliasesOf(Wildcard(version(['a', 'b']), 'r'));
  const sql = `SELECT 1 AS "${alias}"`;
  expect(await select(version(['a', 'b']), db.pool, sql)).toEqual([{ parent: { a: 1 } }]);
  await expect(select(version(['b', 'a']), db.pool, sql)).rejects.toMatchObject({ name: 'ScanError' });
});

test('a route too deep to name is refused', () => {
  expect(() => Wildcard(Person, along(Array(200).fill('father')))).toThrow('too deep to name its columns');
});

test.each(['', 'mother', 'mother.', '.id', 'id.id', 'mother.nobody', '__proto__', `~${'z'.repeat(53)}~00000000`])(
  '%j is no column',
  (name) => {
    expect(resolveColumn(mappingOf(Person), name)).toBeUndefined();
  },
);
