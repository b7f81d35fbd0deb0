import fc from 'fast-check';
import { selectColumn } from 'pgstruct';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const { pool } = useDatabase();

const text = fc.oneof(
  fc.constantFrom('', 'a', 'b', 'Aa', 'BB', '0', '10', '__proto__', 'constructor', 'toString', 'é', 'Ã©', '", "x": 1}'),
  fc.string({ maxLength: 6 }),
  fc.string({ unit: 'grapheme', maxLength: 3 }),
);
const value = fc.oneof(
  text.map((string) => JSON.stringify(string)),
  fc.stringMatching(/^-?(0|[1-9]\d{0,14})(\.\d{1,18})?$/),
  fc.stringMatching(/^-?\d\.\d{1,14}$/),
  fc.constantFrom('true', 'false', 'null', '-0.0', '9007199254740991', '[]', '{}', '{"a": [1]}'),
);
const object = fc
  .array(fc.tuple(text, value), { maxLength: 5 })
  .map((entries) => `{${entries.map(([key, json]) => `${JSON.stringify(key)}:${json}`)}}`);

let queries = 0;

test("a small object read from its bytes is what JSON.parse makes of the server's text", async () => {
  const property = fc.asyncProperty(fc.array(object, { minLength: 100, maxLength: 100 }), async (objects) => {
    // The first run of an SQL text is read in binary form.
    const read = await selectColumn(pool, `SELECT unnest($1::text[])::jsonb -- ${queries++}`, [objects]);
    const { rows } = await pool.query('SELECT unnest($1::text[])::jsonb::text AS text', [objects]);
    const parsed = rows.map((row) => JSON.parse(row.text));
    expect(read.map(Object.entries)).toStrictEqual(parsed.map(Object.entries));
    expect(new Set(read.map(Object.getPrototypeOf))).toEqual(new Set([Object.prototype]));
  });
  await fc.assert(property, { numRuns: 40 });
});
