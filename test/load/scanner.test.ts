import { pipeline } from 'node:stream/promises';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { from as copyFrom } from 'pg-copy-streams';
import { loadFile } from 'pgstruct/load';
import { expect, test } from 'vitest';
import { LineIndex } from '../../src/load/line-index.js';
import { CsvScanner } from '../../src/load/records/csv-scanner.js';
import { failureOf } from '../support/harness.js';
import { chunked, useTables } from './setup.js';

const { pool, table, stored } = useTables();

const textOf = (units: string[], maxLength: number) => fc.string({ unit: fc.constantFrom(...units), maxLength });
const UNITS = ['a', 'é', '😀', ' ', ',', ';', '\t', '"', '\n', '\r', '\r\n', '\\', '\\.'];
const breaksIn = (text: string) => text.match(/\r\n|\r|\n/g)?.length ?? 0;

/** Well-formed files of four columns, of which the first counts the records. */
const files = fc
  .record({
    delimiter: fc.constantFrom(',', ';', '\t', '|'),
    end: fc.constantFrom('\n', '\r\n', '\r'),
    isEnded: fc.boolean(),
    rows: fc.array(fc.array(fc.tuple(textOf(UNITS, 5), fc.boolean()), { minLength: 3, maxLength: 3 }), {
      maxLength: 5,
    }),
  })
  .map(({ delimiter, end, isEnded, rows }) => {
    const spell = ([text, isQuoted]: [string, boolean]) =>
      isQuoted || /["\r\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
    const records = [['n', 'a', 'b', 'c'], ...rows.map((row, n) => [n, ...row.map(spell)])].map((cells) =>
      cells.join(delimiter),
    );
    return { delimiter, records, text: records.join(end) + (isEnded ? end : '') };
  });

function scan(pieces: string[], delimiter: string) {
  const scanner = new CsvScanner(delimiter);
  const records = [];
  for (const [at, piece] of pieces.entries()) {
    scanner.add(piece, at === pieces.length - 1);
    while (scanner.next()) {
      const { line, lastLine, broken, cells, count } = scanner;
      records.push({ line, lastLine, broken, cells: cells.slice(0, count) });
    }
  }
  return records;
}

/** The text in two pieces at each place, and a character at a time. */
function* cuts(text: string) {
  for (let at = 0; at <= text.length; at++) yield [text.slice(0, at), text.slice(at)];
  yield [...text.split(''), ''];
}

const byCsvParse = (text: string, delimiter: string) =>
  parse(text, {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    cast: (cell, { quoting }) => (cell === '' && !quoting ? null : cell),
  });

test('reads what csv-parse reads, on the right lines, wherever the text is cut', () => {
  fc.assert(
    fc.property(files, ({ text, delimiter, records }) => {
      let lastLine = 0;
      const expected = byCsvParse(text, delimiter).map((cells, at) => {
        const line = lastLine + 1;
        lastLine = line + breaksIn(records[at]);
        return { line, lastLine, broken: -1, cells };
      });
      for (const pieces of cuts(text)) expect(JSON.stringify(scan(pieces, delimiter))).toBe(JSON.stringify(expected));
    }),
    { numRuns: 300 },
  );
});

test('any text reads the same wherever it is cut, and as csv-parse reads it if that can', () => {
  const outcome = (read: () => unknown) => {
    try {
      return JSON.stringify(read());
    } catch (error) {
      return `${error.code} ${error.line}`;
    }
  };
  fc.assert(
    fc.property(textOf(['a', ' ', ',', '"', '"', '\n', '\r'], 12), (text) => {
      const whole = outcome(() => scan([text], ','));
      expect(whole).toMatch(/^\[|^INVALID_FILE \d/);
      for (const pieces of cuts(text)) expect(outcome(() => scan(pieces, ','))).toBe(whole);
      const strict = outcome(() => byCsvParse(text, ','));
      if (strict.startsWith('[')) expect(JSON.stringify(scan([text], ',').map(({ cells }) => cells))).toBe(strict);
    }),
    { numRuns: 3000 },
  );
});

test("stores what the server's COPY stores", async () => {
  const columns = 'n int, a text, b text, c text';
  const [ours, theirs] = [await table(columns), await table(columns)];
  const client = await pool.connect();
  const property = fc.asyncProperty(files, fc.integer({ min: 1, max: 9 }), async ({ text, delimiter }, size) => {
    await client.query(`DELETE FROM ${ours}; DELETE FROM ${theirs}`);
    await loadFile(ours, client, chunked(text, size));
    await pipeline([text], client.query(copyFrom(`COPY ${theirs} FROM STDIN CSV HEADER DELIMITER '${delimiter}'`)));
    expect(await stored(ours)).toEqual(await stored(theirs));
  });
  await fc.assert(property, { numRuns: 60 }).finally(() => client.release());
});

test('a file with bytes changed at random loads, or fails with a code and stores nothing', async () => {
  const name = await table('id int PRIMARY KEY, t text, n numeric(5, 2), at timestamptz, a int[], j jsonb');
  const samples = [
    'id,t,n,at,a,j\n1,"a\n""b""",1.50,2024-03-05 10:00:00+01,"{1,2}","{""k"": 1}"\n2,é,,,[3],7\n',
    '{"id": 1, "t": "a\\n", "n": 1.5, "at": "2024-03-05T10:00:00Z"}\n{"id": 2, "a": [1, 2], "j": {"k": [1]}}\n',
  ];
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('",\n\\{}[]:.-9')))), {
    minLength: 1,
    maxLength: 3,
  });
  const property = fc.asyncProperty(fc.constantFrom(...samples), edits, async (sample, changes) => {
    const bytes = Buffer.from(sample);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    await pool.query(`DELETE FROM ${name}`);
    const loading = loadFile(name, pool, chunked(bytes));
    const counts = await loading.catch(() => undefined);
    if (!counts) expect((await failureOf(loading)).code).toMatch(/^(2[23]...|(?!ERR_)[A-Z]+_[A-Z_]+)$/);
    expect(await stored(name)).toHaveLength(counts?.inserted ?? 0);
  });
  await fc.assert(property, { numRuns: 200 });
});

test('the lines of any earlier row can be looked up', () => {
  const index = new LineIndex(3);
  const expected = [];
  for (let row = 0, last = 3; row < 20_000; row++) {
    const isIrregular = row > 5000 && (row < 8000 || row > 13_000);
    const first = last + 1 + (isIrregular && row % 7 === 0 ? row * 9 : 0);
    last = first + (isIrregular ? row % 3 : 0);
    index.add(first, last);
    expected.push([first, last]);
    if (row % 501 === 0) expect(index.linesOf(row)).toEqual([first, last]);
  }
  expect(expected.map((_, row) => index.linesOf(row))).toEqual(expected);
});
