import { bulkInsert, bulkUpsert, checkSchema, copyInsert, copyUpsert, insert, Table } from 'pgstruct';
import { expect, test } from 'vitest';
import { generateClasses } from '../../src/schema/index.js';
import { contents } from '../bulk/routes.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();

test('a table whose identity column was dropped is written, checked and generated', async () => {
  await pool.query(`CREATE TABLE notes (old int GENERATED ALWAYS AS IDENTITY, id int PRIMARY KEY);
    ALTER TABLE notes DROP old`);
  @Table('notes')
  class Note {
    id;
  }
  await insert(Note, pool, { id: 0 });
  for (const [n, write] of [bulkInsert, bulkUpsert, copyInsert, copyUpsert].entries()) {
    await write(Note, pool, [{ id: n + 1 }]);
  }
  expect((await contents(pool, 'notes')).flat()).toEqual([0, 1, 2, 3, 4]);
  expect(await checkSchema(pool, [Note])).toEqual([]);
  expect(await generateClasses(pool, { tables: ['notes'], except: () => 'false' })).toContain('id!: number');
});
