import { expect, test } from 'vitest';
import { builtinType } from '../../src/values/index.js';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();

test('every type that is described without the catalog is as the catalog has it', async () => {
  const known = Array.from({ length: 10_000 }, (_, oid) => builtinType(oid)).filter((type) => type !== undefined);
  const { rows } = await pool.query(
    `SELECT t.oid, t.typname AS name, element.oid AS element, element.typdelim AS delimiter
       FROM pg_type t LEFT JOIN pg_type element ON element.typarray = t.oid
      WHERE t.oid = ANY($1) ORDER BY t.oid`,
    [known.map(({ oid }) => oid)],
  );
  expect(known.length).toBeGreaterThan(100);
  expect(
    known.map((type) => ({
      oid: type.oid,
      name: type.name,
      element: type.kind === 'array' ? type.element.oid : null,
      delimiter: type.kind === 'array' ? type.delimiter : null,
    })),
  ).toEqual(rows);
});
