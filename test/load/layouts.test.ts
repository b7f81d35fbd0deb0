import { readFileSync } from 'node:fs';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { captureWarnings, useLoading } from './loading.js';
import { chunked, fileOf } from './setup.js';

const { pool, table, stored, loaded, refusal } = useLoading();

const TWO = 'id int, body text';
const PIPES = 'id\tbody\n1\t"Come in\n2\tplain\n3\ta pipe of 12"\n4\tlast\n';

describe('a stray quote', () => {
  test.for([PIPES, PIPES.replaceAll('\t', '|'), 'body\tid\n"a\t1\nb"\t2\n'])(
    'that joins records fails the load, also with rejects: %j',
    async (text) => {
      for (const options of [{}, { onReject() {} }]) {
        const error = await refusal(TWO, text, options);
        expect(error).toMatchObject({
          code: 'INVALID_FILE',
          line: 2,
          message: expect.stringMatching(/quote to 'none'/),
        });
      }
    },
  );

  test('is text, or a quote, as the option says', async () => {
    expect(await loaded(TWO, PIPES, { quote: 'none' })).toEqual(['1|"Come in', '2|plain', '3|a pipe of 12"', '4|last']);
    expect(await loaded(TWO, PIPES, { quote: '"' })).toEqual(['1|Come in\n2\tplain\n3\ta pipe of 12', '4|last']);
  });

  test('is not seen in an address of two lines', async () => {
    expect(await loaded(TWO, 'id,body\n1,"12 Main St\nSpringfield, IL"\n')).toEqual(['1|12 Main St\nSpringfield, IL']);
  });
});

test.for<[string, string, object, string[]]>([
  ['header', '1,Ann\n2,Bo', { header: ['id', 'body'] }, ['1|Ann', '2|Bo']],
  ['header with a gap', '1;x,y;Ann\n', { header: ['ID', '', 'body'] }, ['1|Ann']],
  ['header in place of the first line', 'a,b\n1,Ann\n', { header: ['id', 'body'], skip: 1 }, ['1|Ann']],
  ['header and an empty file', '', { header: ['id'] }, []],
  ['skip', 'a "title\r\n\r\nid,body\r\n1,Ann', { skip: 2 }, ['1|Ann']],
  ['skip in JSON Lines', 'junk\n{"id": 1}\n', { skip: 1 }, ['1|NULL']],
  ['skipLast', 'id,body\n1,a\n,\nSource: us\nTotal,1,2\n\n', { skipLast: 2 }, ['1|a']],
  ['skipLast in JSON Lines', '{"id": 1}\n{"total": 1}\n', { skipLast: 1 }, ['1|NULL']],
  ['comment', '#, "a\nid,body\n#, "b\n1,"x\n#y"\n# end', { comment: '#' }, ['1|x\n#y']],
  [
    'escape',
    'id,body\n1,\\N\n2,"a\\"b""\\\\"\n3,x\\,\\ty\n4,"\\\\N"\n',
    { escape: '\\' },
    ['1|NULL', '2|a"b"\\', '3|x,\ty', '4|\\N'],
  ],
  ['a delimiter after each record', 'id,body\n1,a,\n2,b,\n', {}, ['1|a', '2|b']],
  ['ragged', 'id,body\n1,a\n2\n3,c,,\n', { ragged: true }, ['1|a', '2|NULL', '3|c']],
  ['ignoreUnknown', ',id,x,body\n0,1,2,a\n', { ignoreUnknown: true }, ['1|a']],
  ['the first column without a name', ',body,,\n1,a,,\n', { columns: { '': 'id' } }, ['1|a']],
  ['columnNulls', 'id,body\nNA,NA\n', { columnNulls: { id: ['NA'] } }, ['NULL|NA']],
  ['columnNulls for text', 'id,body\n1,NA\n2,"NA"\n', { columnNulls: { Body: ['NA'] } }, ['1|NULL', '2|NA']],
])('%s', async ([, text, options, rows]) => {
  expect(await loaded(TWO, text, options)).toEqual(rows);
});

test('comments above the header may be of any length, and count as lines', async () => {
  const error = await refusal(TWO, `${'# a note\n'.repeat(50_000)}id,body\nx1,a\n`, { comment: '#' });
  expect(error).toMatchObject({ code: 'MALFORMED_VALUE', line: 50_002 });
});

test.for<[string, object, RegExp]>([
  ['1,Ann\n2,Bo', {}, /^(?!.*option columns).*option header/s],
  ['1,Ann\n2,Bo', { ignoreUnknown: true }, /option header/],
  [`${'# note\n'.repeat(40)}id,body\n1,a\n`, {}, /option comment.*option skip.*"comment":"#"/s],
  [`${'note\n'.repeat(40)}id,body\n1,a\n`, {}, /"skip":40/],
  ['id,body\n1\n', {}, /"ragged":true/],
  ['id,body\n1,a,\n2,b\n', {}, /too many cells/],
  ['id,body\n1,a,b\n', { ragged: true }, /too many cells/],
  ['id,body\n1,a\n', { header: ['id', 'body'] }, /the record is a header/],
  ['id,x,y,bodie\n1,2,3,4\n', {}, /"x" names nothing.*"y", "bodie"/],
  ['1,a\n', { header: ['id', 'bodi'] }, /option header names "bodi"/],
  ['{"id": 1}\n', { ragged: true }, /no use for the option ragged/],
])('%j with %j is refused', async ([text, options, message]) => {
  expect((await refusal(TWO, text, options)).message).toMatch(message);
});

test('a sync does not take a short last record for a ragged one', async () => {
  const options = { ragged: true, deleteMissing: true };
  expect(await refusal('id int PRIMARY KEY, body text', 'id,body\n1,a\n2', options)).toMatchObject({ line: 3 });
});

test('headers match without their accents and punctuation, where only one column fits', async () => {
  const columns = 'temp_c int, cafe int, solar_r int, date_time int';
  expect(await loaded(columns, 'Temp (°C),Café,Solar.R,Date/Time\n1,2,3,4\n')).toEqual(['1|2|3|4']);
  for (const text of ['id,cafe,Café (%)\n', 'id,Café (€),Café ($)\n']) {
    expect(await refusal('id int, cafe int', text)).toMatchObject({ code: 'UNKNOWN_COLUMN' });
  }
});

test('the result lists what ignoreUnknown passed over', async () => {
  const options = { ignoreUnknown: true, columns: { Text: 'body' } };
  for (const text of ['id,x\n1,2\n', '{"id": 1, "x": 2}']) {
    expect((await loadFile(await table(TWO), pool, chunked(text), options)).ignored).toEqual(['x', 'Text']);
  }
});

test.for<[string, object, RegExp | undefined]>([
  ['id,body\n1,a\n,\n2,Source\n3,Total\n', {}, /FOOTER: The last 2 records.*line 4.*skipLast to 2/s],
  ['id,body\n1,a\n,\n2,b\n', { skipLast: 0 }, undefined],
  ['body,id\na,1\nTotal,1\n', {}, /FOOTER: The last record, from line 3/],
  ['id,body\n\n1,a\n2,b\n,\n\n', {}, undefined],
  ['id,body\n1,\\N\n', {}, /BACKSLASHES.*option escape/s],
  ['id\tbody\n1\ta\\tb\\\\\n', {}, /BACKSLASHES.*format to 'text'/s],
  ['id,body\n1,\\N\n', { nulls: ['\\N'] }, undefined],
  ['id\tbody\n1\tC:\\temp\\Other\n', {}, undefined],
])('the warning for %j with %j', async ([text, options, warning]) => {
  const warnings = captureWarnings();
  await loaded(TWO, text, options);
  expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

test('the rejects file loads with the same options as its file', async () => {
  const name = await table('id int, day date');
  const file = fileOf('Title\n1,\n# note\n2,01/02/2024\nTotal\n');
  const options = { skip: 1, skipLast: 1, comment: '#', header: ['id', 'day'] };
  await loadFile(name, pool, file, { ...options, rejects: `${file}.bad` });
  expect(readFileSync(`${file}.bad`, 'utf8')).toBe('Title\n2,01/02/2024\nTotal\n');
  await loadFile(name, pool, `${file}.bad`, { ...options, dateOrder: 'DMY' });
  expect((await stored(name)).join(' ')).toBe('1, 2,2024-02-01');
});
