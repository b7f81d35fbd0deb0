import {
  appendFileSync,
  createReadStream,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../support/harness.js';
import { chunked, fileOf, scratchFolder, useTables, utf16be, utf16le } from './setup.js';

const { pool, table, stored } = useTables();

const COLUMNS = 'id int PRIMARY KEY, name text NOT NULL, price numeric(5, 2) CHECK (price > 0), day date';
const HEADER = 'Export\r\nid,Name,price,day\r\n';
/** Each record, with the code and the field of its refusal. */
const RECORDS: [string, string?, string?][] = [
  ['1,a,1,\r\n'],
  ['2,"é\n""b""",-1,\n', '23514', 'price'],
  ['3,c\r\n', 'INVALID_ROW'],
  ['\r\n4,"d\r\nd",4,\r\n'],
  ['5,e,1.005,\r', 'PRECISION_LOSS', 'price'],
  ['6,f,6,01/02/2024\r\n', 'AMBIGUOUS_VALUE', 'day'],
  ['7,,7,\r\n', '23502', 'name'],
  ['8,h,h,8,\r\n', 'INVALID_ROW'],
  ['9,"i"i,9,\r\n', 'MALFORMED_VALUE', 'name'],
  ['10,j,10,\r\n'],
  ['11,k\0,11,', 'INVALID_TEXT', 'name'],
];
const BAD = RECORDS.filter(([, code]) => code);
const TEXT = HEADER + RECORDS.map(([text]) => text).join('');
const REFUSED = HEADER + BAD.map(([text]) => text).join('');

const ids = async (name: string) => (await stored(name)).map(([id]) => Number(id));
const beside = (file: string, name = 'refused.csv') => join(dirname(file), name);
const onReject = () => {};

test.for(['insert', 'upsert'] as const)('every kind of bad record is a reject with its line: %s', async (mode) => {
  const name = await table(COLUMNS);
  const rejects = [];
  const result = await loadFile(name, pool, chunked(TEXT), { mode, onReject: (reject) => void rejects.push(reject) });
  expect(result).toEqual({ inserted: 3, updated: 0, skipped: 0, rejected: 8 });
  expect(await ids(name)).toEqual([1, 4, 10]);
  rejects.sort((a, b) => a.line - b.line);
  expect(rejects.map(({ error, field }) => [error.code, field])).toEqual(BAD.map(([, code, field]) => [code, field]));
  expect(rejects.map(({ line }) => line)).toEqual([4, 6, 10, 11, 12, 13, 14, 16]);
  expect(rejects.map(({ rowIndex }) => rowIndex)).toEqual([1, 2, 4, 5, 6, 7, 8, 10]);
  for (const { line, error } of rejects) {
    expect([error.line, error.message]).toEqual([line, expect.stringMatching(`^Line ${line}[:,]`)]);
  }
  expect(rejects[1].error.message).toBe('Line 6: the record has too few cells: 2, and the header 4.');
  expect(rejects[3].error.message).toMatch(/^Line 11, column "day": the day or the month.*\n.*dateOrder/);
  expect(rejects[3].row).toEqual({ id: 6, name: 'f', price: '6' });
});

test('all count for maxRejected', async () => {
  const name = await table(COLUMNS);
  await expect(loadFile(name, pool, chunked(TEXT), { onReject, maxRejected: 7 })).rejects.toMatchObject({
    code: 'TOO_MANY_REJECTED',
  });
  expect(await ids(name)).toEqual([]);
  expect(await loadFile(name, pool, chunked(TEXT), { onReject, maxRejected: 8 })).toMatchObject({ rejected: 8 });
});

test('a fault of the whole file is no reject', async () => {
  const name = await table('id int, n numeric');
  for (const text of [
    'id,n\n1,1\n2,"2\n3,3\n',
    'id,n\n1,1.234\n2,"1,5"\n',
    Buffer.from('id,n\n1,1\n2,\xe9\n', 'latin1'),
  ]) {
    await expect(loadFile(name, pool, chunked(text), { onReject })).rejects.toMatchObject({ line: 3 });
  }
  expect(await ids(name)).toEqual([]);
});

describe('the rejects file', () => {
  const same = (bytes: Buffer) => bytes;
  test.for<[string, (text: string) => Buffer, (bytes: Buffer) => Buffer, object?]>([
    ['UTF-8', (text) => Buffer.from(`\ufeff${text}`), same],
    ['UTF-16LE', (text) => utf16le(`\ufeff${text}`), same],
    ['UTF-16BE', (text) => utf16be(`\ufeff${text}`), same],
    ['a code page', (text) => Buffer.from(text, 'latin1'), same, { encoding: 'windows-1252' }],
    ['gzip', (text) => Buffer.from(text), gzipSync],
  ])('has the header and the records byte for byte: %s', async ([, encode, pack, options]) => {
    const content = pack(encode(TEXT));
    for (const file of [fileOf(content), chunked(content, 3)]) {
      const rejects = join(scratchFolder(), 'refused.csv');
      await loadFile(await table(COLUMNS), pool, file, { ...options, rejects });
      expect(readFileSync(rejects)).toEqual(encode(REFUSED));
      expect(readdirSync(dirname(rejects))).toEqual(['refused.csv']);
    }
  });

  test('loads once it is mended, and is only the header when nothing is refused', async () => {
    const name = await table(COLUMNS);
    const file = fileOf('id;name;day\n1;a;\n2;b;01.02.2024\n');
    const [first, second] = [beside(file, 'first.csv.gz'), beside(file)];
    writeFileSync(second, 'of an earlier load');
    await loadFile(name, pool, file, { rejects: first });
    expect(`${gunzipSync(readFileSync(first))}`).toBe('id;name;day\n2;b;01.02.2024\n');
    expect(await loadFile(name, pool, first, { rejects: second, dateOrder: 'DMY' })).toMatchObject({ rejected: 0 });
    expect(await ids(name)).toEqual([1, 2]);
    expect(readFileSync(second, 'utf8')).toBe('id;name;day\n');
  });

  test('of JSON Lines has the lines', async () => {
    const bad = ['{"id": 2, "name": null}\n', 'not json\n', '{"id": 4, "name": "d", "price": 1.005}\n'].join('');
    const file = fileOf(`{"id": 1, "name": "a"}\n\n${bad}`);
    expect(await loadFile(await table(COLUMNS), pool, file, { rejects: beside(file) })).toMatchObject({ rejected: 3 });
    expect(readFileSync(beside(file), 'utf8')).toBe(bad);
  });

  test('of JSON Lines keeps the byte-order mark of a line that was stored', async () => {
    const name = await table('id int PRIMARY KEY, name text, day date');
    const file = fileOf('\ufeff{"id": 1}\n{"id": 2, "name": "é", "day": "01/02/2024"}\n');
    await loadFile(name, pool, file, { encoding: 'windows-1252', rejects: beside(file) });
    await loadFile(name, pool, beside(file), { encoding: 'windows-1252', dateOrder: 'DMY' });
    expect((await stored(name))[1]).toEqual(['2', 'é', '2024-02-01']);
  });

  test('and the table together are the input, at any length', async () => {
    const kinds = fc.array(fc.tuple(fc.constantFrom(',1,', ',1,', ',1,', ',-1,', ',x,', ''), fc.nat(2)), {
      minLength: 1,
      maxLength: 20,
    });
    const property = fc.asyncProperty(kinds, fc.constantFrom(30, 9000), async (pattern, length) => {
      const name = await table(COLUMNS);
      const records = Array.from({ length }, (_, id) => {
        const [end, breaks] = pattern[id % pattern.length];
        return {
          id,
          isGood: end === ',1,',
          text: `${id},"${'long enough '.repeat(3)}${'\r\n'.repeat(breaks)}"${end}\n`,
        };
      });
      const textOf = (some: typeof records) => HEADER + some.map(({ text }) => text).join('');
      const file = fileOf(textOf(records));
      await loadFile(name, pool, file, { rejects: beside(file) });
      expect(await ids(name)).toEqual(records.filter(({ isGood }) => isGood).map(({ id }) => id));
      expect(readFileSync(beside(file), 'utf8')).toBe(textOf(records.filter(({ isGood }) => !isGood)));
    });
    await fc.assert(property, { numRuns: 6, endOnFailure: true });
  });

  test('is never the input, under any name', async () => {
    const name = await table(COLUMNS);
    const file = fileOf(TEXT);
    symlinkSync(file, beside(file, 'soft'));
    linkSync(file, beside(file, 'hard'));
    for (const rejects of [
      file,
      beside(file, 'soft'),
      beside(file, 'hard'),
      dirname(file),
      beside(file, 'no/folder'),
    ]) {
      for (const source of [file, createReadStream(file)]) {
        await expect(loadFile(name, pool, source, { rejects })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      }
    }
    expect([readFileSync(file, 'utf8'), await ids(name)]).toEqual([TEXT, []]);
  });

  test('is not written by a load that fails', async () => {
    const name = await table(COLUMNS);
    const failure = new Error('No.');
    const failAtEnd = ({ phase }) => {
      if (phase === 'done') throw failure;
    };
    for (const [text, options] of [
      [`${TEXT}\n12,"`],
      [TEXT, { maxRejected: 1 }],
      [TEXT, { onProgress: failAtEnd }],
    ] as const) {
      const file = fileOf(text);
      await expect(loadFile(name, pool, file, { ...options, rejects: beside(file) })).rejects.toThrow();
      expect(readdirSync(dirname(file))).toEqual(['data.csv']);
    }
    expect(await ids(name)).toEqual([]);
  });

  test('that cannot be made undoes the load', async () => {
    const name = await table(COLUMNS);
    const file = fileOf(TEXT);
    const options = { rejects: beside(file), onReject: () => appendFileSync(file, '\n') };
    await expect(loadFile(name, pool, file, options)).rejects.toThrow(/file changed/);
    expect([readdirSync(dirname(file)), await ids(name)]).toEqual([['data.csv'], []]);
  });
});

describe('deleteMissing', () => {
  const OLD = Array.from({ length: 13 }, (_, id) => `(${id}, 'old')`).join(', ');
  const options = { deleteMissing: true, onReject };

  test('keeps the stored row of every reject', async () => {
    const name = await table(COLUMNS, OLD);
    const result = await loadFile(name, pool, chunked(`${TEXT}\n`), options);
    expect(result).toEqual({ inserted: 0, updated: 3, skipped: 0, rejected: 8, deleted: 2 });
    expect((await stored(name)).filter((row) => row[1] === 'old').map(([id]) => +id)).toEqual([
      2, 3, 5, 6, 7, 8, 9, 11,
    ]);
  });

  test.for([
    ['a key that is no number', 'id,name\n1,a\nx,b\n'],
    ['an ambiguous key', 'id,name\n1,a\n"1,234",b\n'],
    ['a key that may have moved', 'name,id\na,1\nb,7,2\n'],
    ['a key that may be cut short', 'id,name\n1,a\n1'],
    ['a record that may have swallowed others', 'id,name,day\n1,a,\n2,"b,\n3,c"\n'],
    ['a line that is no JSON', '{"id": 1, "name": "a"}\n\n{"id": 2, "na'],
  ])('fails for %s', async ([, text]) => {
    const name = await table(COLUMNS, OLD);
    const error = await failureOf(loadFile(name, pool, chunked(text), options));
    expect(error).toMatchObject({ line: 3, message: expect.stringMatching(/^Line 3\b/) });
    expect(await ids(name)).toHaveLength(13);
  });

  test.for([
    ['another bad cell', 'price,id\n1,1\nx,"1,234"\n'],
    ['a broken quote that shifts the cells', 'name,id\na,1\n"a"b,c,2\n'],
    ['another bad value', '{"id": 1}\n\n{"price": "x", "id": "1,234"}\n'],
    ['another bad value, and is there twice', '{"id": 1}\n\n{"price": "x", "id": 2, "id": 3}\n'],
  ])('does not leave a key to its default if it is unreadable after %s', async ([, text]) => {
    for (const columns of [
      'id serial PRIMARY KEY, name text, price int',
      'id int DEFAULT 0, name text, price int, k int GENERATED ALWAYS AS (id * 2) STORED PRIMARY KEY',
    ]) {
      const name = await table(columns, OLD);
      const error = await failureOf(loadFile(name, pool, chunked(text), options));
      expect(error).toMatchObject({ code: 'MISSING_KEY', line: 3 });
      expect(await ids(name)).toHaveLength(13);
    }
  });

  test.for<[string, string | Buffer, string]>([
    ['has no key', 'name\na\n', 'NO_KEY'],
    ['has none in any line', '{"name": "a"}\n', 'NO_KEY'],
    ['is only a header', 'id,name\n', 'TOO_MANY_DELETED'],
    ['ends before a cell', 'id,name,day\n1,a,\n2,b', 'INVALID_FILE'],
    ['ends in half a cell', 'id,name,day\n1,a,\n2,"b\nb",2024-0', 'INVALID_FILE'],
    ['ends in a cell that the server refuses', 'id,name\n1,a\n2,', 'INVALID_FILE'],
    ['ends in a quoted cell', 'id,name\n1,a\n2,"b', 'INVALID_FILE'],
    ['is cut short', gzipSync('id,name\n1,a\n').subarray(0, -1), 'INVALID_FILE'],
  ])('deletes nothing if the file %s', async ([, content, code]) => {
    const name = await table('id serial PRIMARY KEY, name text NOT NULL, day date', OLD);
    await expect(loadFile(name, pool, chunked(content), options)).rejects.toMatchObject({ code });
    expect(await ids(name)).toHaveLength(13);
  });

  test.for(['id,name\n1,\n2,b', '{"id": 2, "name": "b"}\n{"id": 1, "name": null}'])(
    'needs no line break after a record that is whole: %j',
    async (text) => {
      const name = await table(COLUMNS, OLD);
      expect(await loadFile(name, pool, chunked(text), options)).toMatchObject({ updated: 1, rejected: 1 });
      expect(await ids(name)).toEqual([1, 2]);
    },
  );

  describe('of a file that is written during the load', () => {
    const text = `id,name\n0,a,a\n${`1,${'a'.repeat(997)}\n`.repeat(4000)}2,b\n`;

    test('deletes nothing', async () => {
      const name = await table(COLUMNS, OLD);
      const file = fileOf(text);
      const load = loadFile(name, pool, file, { ...options, onReject: () => truncateSync(file, text.length - 4) });
      await expect(load).rejects.toThrow(/file changed/);
      expect(await ids(name)).toHaveLength(13);
    });

    test('goes by the old one if a new one only takes its name', async () => {
      const name = await table(COLUMNS, OLD);
      const file = fileOf(text);
      await loadFile(name, pool, file, { ...options, onReject: () => renameSync(fileOf('id,name\n'), file) });
      expect(await ids(name)).toEqual([0, 1, 2]);
    });
  });
});

test('index, set, updateWhere and advanceSequences are passed on', async () => {
  const name = await table('id serial, email text, hits int', `(1, 'a@x', 5), (2, 'b@x', 5)`);
  await pool.query(`CREATE UNIQUE INDEX by_email ON ${name} (lower(email))`);
  const result = await loadFile(name, pool, chunked('id,email,hits\n1,A@x,2\n2,B@x,0\n50,c@x,1\n'), {
    index: 'by_email',
    set: { hits: 'stored.hits + excluded.hits' },
    updateWhere: 'excluded.hits > 0',
    advanceSequences: true,
  });
  expect(result).toEqual({ inserted: 1, updated: 1, skipped: 1 });
  await pool.query(`INSERT INTO ${name} DEFAULT VALUES`);
  expect((await stored(name)).map(([id, , hits]) => `${id} ${hits}`)).toEqual(['1 7', '2 5', '50 1', '51 null']);
});
