import { beforeAll, expect, test } from 'vitest';
import * as pgstruct from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { useProjects } from './project.js';

const db = useDatabase();
const { create, user } = useProjects(db);

beforeAll(() =>
  db.pool.query(`
    CREATE TYPE state AS ENUM ('new', 'paid');
    CREATE TABLE orders (
      id int PRIMARY KEY, code text NOT NULL, version int NOT NULL DEFAULT 1, state state, meta jsonb, gone date,
      twice int GENERATED ALWAYS AS (version * 2) STORED);
    CREATE UNIQUE INDEX live_code ON orders (code) WHERE gone IS NULL;
    INSERT INTO orders (id, code) VALUES (1, 'a')`),
);

const ROW = `{ id: 1, code: 'a' }`;
const UPDATING = [
  `set: { version: 'stored.version + 1' }`,
  `set: { version: 'stored.versoin + 1' }`,
  `set: { version: 'version + 1' }`,
  `set: { version: 'orders.version + 1' }`,
  `set: { version: 'stored.twice + excluded.twice' }`,
  `set: { version: 'stored.code + 1' }`,
  `set: { version: 'now()' }`,
  `set: { version: '(SELECT max(version) FROM orders)' }`,
  `set: { code: 'stored.version' }`,
  `set: { state: "'paid'" }`,
  `set: { state: "'payed'" }`,
  `set: { state: "CASE WHEN stored.id > 0 THEN 'paid' ELSE 'new' END" }`,
  `set: { meta: 'to_jsonb(stored)' }`,
  `set: { meta: sql\`stored.meta || \${{ a: 1 }}\` }`,
  `set: { gone: sql\`\${null}\` }`,
  `set: { twice: '1' }`,
  `set: { id: '2' }`,
  `updateWhere: 'stored.version <= excluded.version'`,
  `updateWhere: 'excluded.cod = stored.code'`,
  `updateWhere: 'id > 0'`,
  `updateWhere: sql\`stored.code = \${"a"}\``,
  `key: ['code']`,
  `key: ['code'], keyWhere: 'gone IS NULL'`,
  `key: ['cod']`,
  `update: ['twice']`,
];
const CALLS = [
  ...UPDATING.flatMap((options) => [
    `update('orders', db, ${ROW}, { ${options} })`,
    `bulkUpsert('orders', db, [${ROW}], { ${options} })`,
  ]),
  ...[`code = 'b'`, `stored.code = 'b'`, `cod = 'b'`, `excluded.code = 'b'`].map(
    (where) => `bulkUpsert('orders', db, [${ROW}], { deleteMissing: { where: "${where}" } })`,
  ),
  `insert('ordrs', db, {})`,
  `insert('orders', db, { id: 2 })`,
  `insert('orders', db, { id: 2, code: null })`,
  `insert('orders', db, { id: 2, code: 'b' })`,
  `copyInsert('orders', db, [{ id: 2, code: 'b', nope: 1 }])`,
  `upsert('orders', db, { id: 1, version: 2 })`,
  `bulkDelete('orders', db, [{ code: 'a' }])`,
  `bulkDelete('orders', db, [{ id: 1 }], { keyWhere: 'gon IS NULL' })`,
];
const NAMES = 'bulkDelete, bulkUpsert, copyInsert, insert, sql, update, upsert';

test('reports a write if and only if running it fails', async () => {
  const failing: string[] = [];
  for (const call of CALLS) {
    const tx = await pgstruct.begin(db.pool);
    await new Function(`{ ${NAMES} }`, 'db', `return ${call}`)(pgstruct, tx).catch(() => failing.push(call));
    await tx.rollback();
  }
  const source = [`import { ${NAMES} } from 'pgstruct'; declare const db: never;`, ...CALLS].join(';\n');
  const { problems, unchecked } = await (await create({ 'a.ts': source })).check();
  expect(problems.map(({ line }) => CALLS[line - 2])).toEqual(failing);
  expect(unchecked).toBe(0);
  expect(failing.length).toBeGreaterThan(20);
});

test("the compiler names the field's own type for a wrong value in a row", async () => {
  await user.write({
    'wrong.ts': `import { bulkInsert, insert } from 'pgstruct';
      class Order { id!: number; paidAt!: Date | null; address!: { zip: string }; }
      insert(Order, null!, { id: '1' });
      bulkInsert(Order, null!, [{ paidAt: 1 }]);
      insert(Order, null!, { address: { zip: 1 } });`,
  });
  const output = await user.tsc(['wrong.ts'], 'out').then(String, String);
  expect(output.match(/Type '.*/g)).toEqual([
    "Type 'string' is not assignable to type 'ValueFor<number>'.",
    "Type 'number' is not assignable to type 'ValueFor<Date | null>'.",
    "Type 'number' is not assignable to type 'string'.",
  ]);
});
