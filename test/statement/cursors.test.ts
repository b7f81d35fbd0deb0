import { exec, selectColumn, selectRecords, transact } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { ROUTES } from '../support/routes.js';

const { url } = useDatabase();

describe.each(Object.entries(ROUTES))('%s', (_, open) => {
  test('FETCH gives all rows of each cursor that has had the name', async () => {
    const { db, options } = await open(url);
    for (const column of ['a', 'a', 'b']) {
      await exec(db, `DECLARE c CURSOR WITH HOLD FOR SELECT generate_series(1, 5000) AS ${column}`);
      const rows = await selectRecords(db, 'FETCH ALL FROM c', [], options);
      expect([rows.length, rows.at(-1)]).toEqual([5000, { [column]: 5000 }]);
      await exec(db, 'CLOSE c');
    }
  });

  test.each([
    ['FETCH ALL FROM c', (value) => `CLOSE ALL; DECLARE c CURSOR FOR SELECT ${value}`],
    ['/* one */ FETCH c', (value) => `CLOSE ALL; DECLARE c CURSOR FOR SELECT ${value}`],
  ])('%s gives values of whatever type that is now', async (sql, declare) => {
    const { db, options } = await open(url);
    const values = { '7': 7, '2.5::float8': 2.5, 'ROW(1, 2)': '(1,2)', "'1 day'::interval": '1 day', true: true };
    await transact(db, async (tx) => {
      for (const [value, expected] of Object.entries(values)) {
        await exec(tx, declare(value));
        expect(await selectColumn(tx, sql, [], options)).toEqual([expected]);
      }
    });
  });
});
