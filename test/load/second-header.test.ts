import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { chunked, useTables } from './setup.js';

const { pool, table, stored } = useTables();

test.for<[string, string, number]>([
  ['in another order', 'name,city\nAda,Oslo\ncity,name\nRome,Bo\n', 3],
  ['with a space at its end', 'name,city \nAda,Oslo\nname,city \nBo,Rome\n', 3],
  ['with quotes behind a byte-order mark', 'name,city\nAda,Oslo\n\ufeff"City","Name"\nRome,Bo\n', 3],
  ['under a header of one column and its records', 'name\nAda\nBo\nname,city\nCy,Rome\n', 4],
  ['with a delimiter that the lines above lack', 'name\nAda\nBo\ncity|name\n', 4],
])('a second header %s fails the load', async ([, text, line]) => {
  const name = await table('name text, city text');
  await expect(loadFile(name, pool, chunked(text))).rejects.toMatchObject({ code: 'INVALID_FILE', line });
  expect(await stored(name)).toEqual([]);
});

test('a record with only some of the names is a row', async () => {
  const name = await table('name text, city text');
  await loadFile(name, pool, chunked('name,city\ncity,city\nname,\n'));
  expect(await stored(name)).toEqual([
    ['city', 'city'],
    ['name', null],
  ]);
});

test('in quotes, the names are one cell', async () => {
  const name = await table('name text, city text');
  expect(await loadFile(name, pool, chunked('name\nAda\n"city|name"\n'))).toMatchObject({ inserted: 2 });
});
