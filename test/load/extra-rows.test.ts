import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { captureWarnings, useLoading } from './loading.js';
import { chunked } from './setup.js';

const { pool, table, stored, loaded, refusal } = useLoading();

test.for<[string, string, RegExp | undefined]>([
  ['units', 'day,temp\n,°C\n2024-01-01,3.5\n', /Line 2 may be units.*: "temp"\.\n.*skip to 2,/],
  ['two_headers', 'a,b\nAge,Born\nyears,date\n3,2021-01-01\n', /2 records up to line 3.*: "a", "b"\./],
  ['words', 'a,b\nAnn,Oslo\nBo,Rome\nCy,Bern\nDi,Riga\n', undefined],
  ['postcodes', 'zip,town\n00501,Holtsville\n10001,New York\n', undefined],
])('create warns if rows under the header make columns text: %s', async ([name, text, expected]) => {
  const warnings = captureWarnings();
  await loadFile(name, pool, chunked(text), { create: true });
  expect(warnings).toEqual(expected ? [expect.stringMatching(expected)] : []);
});

test.for(['Konto;DE12\nMonat;März\n\n', 'Konto;DE12;\nMonat;März;\n;;\n'])(
  "create does not take a statement's first lines for its header: %j",
  async (preamble) => {
    const text = `${preamble}Tag;Text;Betrag\n13.03.2024;a;1,50\n14.03.2024;b;2,50\n15.03.2024;c;3,00\n`;
    await expect(loadFile('statement', pool, chunked(text), { create: true })).rejects.toThrow('{"skip":3}');
  },
);

test.for([';Summe;3\n', 'Total;;3\n\n'])('the last line %j is warned of', async (total) => {
  const warnings = captureWarnings();
  await loaded('a text, b text, n int', `a;b;n\nx;y;1\nx;z;2\n${total}`);
  expect(warnings).toEqual([expect.stringMatching(/^PGSTRUCT_LOAD_FOOTER: The last record, from line 4/)]);
});

test("the advice for MySQL's dump names its format, and skips no record", async () => {
  const dump = '1\tAnn\tline\\\none\t1990-01-01\n2\tBo\t\\N\t1991-01-01\n';
  const columns = 'id int, name text, bio text, born date';
  const { message } = await refusal(columns, dump);
  const options = JSON.parse(/Check them first: (.*)/.exec(message)?.[1] as string);
  expect(await loaded(columns, dump, options)).toEqual(['1|Ann|line\none|1990-01-01', '2|Bo|NULL|1991-01-01']);
});

test('a replacement with a constant must say which rows it replaces, also without a key', async () => {
  const name = await table('shop int, n int', '(8, 1)');
  const loading = loadFile(name, pool, chunked('n\n2\n'), { mode: 'replace', values: { shop: 7 } });
  await expect(loading).rejects.toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining('where') });
  expect(await stored(name)).toEqual([['8', '1']]);
});

test('an indented JSON object that holds the records says how to take them out', async () => {
  const error = await refusal('id int', '{\n  "data": [\n    { "id": 1 }\n  ]\n}\n');
  expect(error).toMatchObject({ code: 'INVALID_FILE', message: expect.stringContaining('jq') });
});
