import { dirname, join } from 'node:path';
import { exportFile } from 'pgstruct/export';
import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { serverVersion } from '../support/database.js';
import { useLoading } from './loading.js';
import { fileOf } from './setup.js';

const { pool, table, stored, loaded, refusal } = useLoading();

const FILES = { 'rows.csv': {}, 'rows.tsv': {}, 'rows.jsonl': {}, 'rows.txt': { format: 'text' } } as const;

async function expectRoundTrip(columns: string, rows: string): Promise<void> {
  const source = await table(columns, rows);
  for (const [file, options] of Object.entries(FILES)) {
    const [target, path] = [await table(columns), join(dirname(fileOf('')), file)];
    await exportFile(pool, `TABLE ${source}`, path, options);
    await loadFile(target, pool, path, options);
    expect(await stored(target), file).toEqual(await stored(source));
  }
}

test.for([
  ['lines that look like records', 'id int, body text', `(1, E'a\\n2,b\\n3,c'), (4, E'a\\n5\\tb\\n6\\tc')`],
  ['such lines in the first column', 'body text, id int', `(E'a,1\\nb', 2), (E'a\\t1\\nb', 3)`],
  ['xml of only spaces', 'id int, v xml, w xml[]', `(1, '  ', '{" "}'), (2, '', NULL), (3, NULL, NULL)`],
  ['a row like the header', 'name text, città text', `('name', 'città'), ('CITTÀ', 'Name'), ('name ', 'città')`],
  ['a row like a header with a comma', 'été text, "a,b" text', `('été', 'a,b')`],
  ['a row of numbers like the header', '"1" int, "2" int', '(1, 2)'],
])('an export loads back with no options: %s', ([, columns, rows]) => expectRoundTrip(columns, rows));

test('a "char" past ASCII loads back where the server reads its octal form', async () => {
  const columns = 'v "char", w "char"[]';
  if (serverVersion >= 150_000) await expectRoundTrip(columns, `('\\377', ARRAY['\\200'::"char"]), ('\\', '{a}')`);
  else expect(await refusal(columns, 'v\n\\377\n')).toMatchObject({ line: 2 });
  expect(await refusal(columns, 'v\n\\400\n')).toMatchObject({ line: 2 });
});

test.for([',', ';'])('between %j, a quoted cell may have lines that look like records', async (delimiter) => {
  const text = 'id,body\n1,"a\n2,b\n3,c"\n'.replaceAll(',', delimiter);
  expect(await loaded('id int, body text', text)).toEqual(['1|a\n2,b\n3,c'.replaceAll(',', delimiter)]);
});

test.for(['a,b\n1,2\n"a","b"\n', '"a",b\n1,2\n"a",b\n'])('a second header in quotes is refused: %j', async (text) => {
  expect(await refusal('a text, b text', text)).toMatchObject({ code: 'INVALID_FILE', line: 3 });
});
