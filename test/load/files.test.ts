import { createReadStream } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { ABORTED, failureOf, TIMEOUT } from '../support/harness.js';
import { chunked, fileOf, scratchFolder, useTables, utf16be, utf16le } from './setup.js';

const { pool, table, stored } = useTables();

const COLUMNS = 'sku text PRIMARY KEY, full_name text, price numeric(10, 2)';
const LINES = ['sku,full_name,price', '007,Café 😀,1.50', 'B,"two\nlines; ""quoted""",', 'C,"",3'];
const CLEAN = `${LINES.join('\n')}\n`;
const ROWS = [
  ['007', 'Café 😀', '1.50'],
  ['B', 'two\nlines; "quoted"', null],
  ['C', '', '3.00'],
];
const JSONL = `${ROWS.map(([sku, fullName, price]) => JSON.stringify({ sku, fullName, price })).join('\n')}\n`;

describe('a file as people save it gives the same table', () => {
  test.for<[string, string | Buffer]>([
    ['clean', CLEAN],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16LE', utf16le(`\ufeff${CLEAN}`)],
    ['UTF-16BE', utf16be(`\ufeff${CLEAN}`)],
    ['UTF-16LE with no mark', utf16le(CLEAN)],
    ['UTF-16BE with no mark', utf16be(CLEAN)],
    ['CR LF', LINES.join('\r\n')],
    ['CR', `${LINES.join('\r')}\r`],
    ['mixed line ends', `${LINES[0]}\r\n${LINES[1]}\r${LINES[2]}\n${LINES[3]}\r\r\n`],
    ['semicolons', CLEAN.replaceAll(',', ';')],
    ['a space after each comma', CLEAN.replaceAll(',', ', ')],
    ['columns lined up', CLEAN.replaceAll(',', '  | ')],
    ['tabs', CLEAN.replaceAll(',', '\t')],
    ['bars', CLEAN.replaceAll(',', '|')],
    ["Excel's sep= line", `\ufeffsep=~\r\n${CLEAN.replaceAll(',', '~')}`],
    ['a title', `Products; all of them,,\n"As of 1 May, 2024"\nPrice\n\n${CLEAN}`],
    ['empty rows', `\n,,\n${LINES.join('\n,,\n  \n')}\n\n,,,,\n`],
    ['trailing empty columns', LINES.map((line) => `${line},,\n`).join('')],
    ['headers in other cases', CLEAN.replace(LINES[0], ' SKU , "Full-Name",PRICE')],
    ['another order', 'price,sku,fullName\n1.50,007,Café 😀\n,B,"two\nlines; ""quoted"""\n3,C,""'],
    ["DOS's end of file", `${CLEAN}\x1a`],
    ['gzip', gzipSync(CLEAN)],
    ['gzip in two members', Buffer.concat([gzipSync(CLEAN.slice(0, 9)), gzipSync(CLEAN.slice(9))])],
    ['JSON Lines', JSONL],
    ['gzipped JSON Lines in UTF-16', gzipSync(utf16le(`\ufeff${JSONL.replaceAll('\n', '\r\n\r\n')}`))],
  ])('%s', async ([, content]) => {
    for (const file of [fileOf(content), chunked(content, 1)]) {
      const name = await table(COLUMNS);
      expect(await loadFile(name, pool, file)).toEqual({ inserted: 3, updated: 0, skipped: 0 });
      expect(await stored(name)).toEqual(ROWS);
    }
  });

  test('a legacy code page is an error that names the option, and loads with it', async () => {
    const name = await table(COLUMNS);
    const start = `sku,full_name\n${Array.from({ length: 40_000 }, (_, n) => `${n},x\n`).join('')}`;
    const file = fileOf(Buffer.from(`${start}z,"a\nCaf\xe9 \x80"\n`, 'latin1'));
    const error = await failureOf(loadFile(name, pool, file));
    expect(error).toMatchObject({ code: 'UNKNOWN_ENCODING', line: 40_003 });
    expect(error.message).toMatch(/^Line 40003, column "full_name":.*\n.*option encoding/);
    expect(await stored(name)).toEqual([]);
    await loadFile(name, pool, file, { encoding: 'windows-1252' });
    expect((await stored(name)).at(-1)).toEqual(['z', 'a\nCafé €', null]);
  });

  test('an encoding whose characters hold the byte of the delimiter', async () => {
    const name = await table(COLUMNS);
    await loadFile(name, pool, chunked(Buffer.from('sku|full_name\nA|\x83\x7c', 'latin1'), 1), { encoding: 'sjis' });
    expect(await stored(name)).toEqual([['A', 'ポ', null]]);
  });

  test('spaces belong to a cell unless the header has them too', async () => {
    const name = await table(COLUMNS);
    await loadFile(name, pool, chunked('sku,full_name\nA, a \n'));
    await loadFile(name, pool, chunked('sku, full_name\nB, " b "\n'));
    expect((await stored(name)).map((row) => row[1])).toEqual([' a ', ' b ']);
  });

  test('only a header is no rows', async () => {
    expect(await loadFile(await table(COLUMNS), pool, fileOf(LINES[0]))).toEqual({
      inserted: 0,
      updated: 0,
      skipped: 0,
    });
  });
});

describe('a bad file stores nothing', () => {
  const long = `${LINES[0]}\n${Array.from({ length: 50_000 }, (_, n) => `${n},name ${n},1\n`).join('')}`;
  const damaged = gzipSync(long);
  damaged[damaged.length - 6] ^= 1;

  test.for<[string, string | Buffer, string, number | undefined, RegExp]>([
    ['an unclosed quote', `${CLEAN}D,"open,1\nE,e,2\n`, 'INVALID_FILE', 6, /cell 2 is never closed/],
    ['one that a later cell closes', `${CLEAN}D,"open,1\nE,"e",2\n`, 'INVALID_FILE', 6, /quote that is missing/],
    ['one in the header', 'sku,"price\nA,1\n', 'INVALID_FILE', 1, /never closed/],
    ['text after a quote', `${CLEAN}D,"a"b,1\n`, 'MALFORMED_VALUE', 6, /"full_name".*after its closing quote/],
    ['a gzip cut short', gzipSync(long).subarray(0, -4), 'INVALID_FILE', undefined, /cut short/],
    ['a damaged gzip', damaged, 'INVALID_FILE', undefined, /damaged/],
    ['a character cut short', Buffer.from(`${CLEAN}D,é`).subarray(0, -1), 'UNKNOWN_ENCODING', 6, /"full_name"/],
    ['UTF-16 cut short', utf16le(`\ufeff${CLEAN}`).subarray(0, -1), 'UNKNOWN_ENCODING', 5, /UTF-16LE/],
    ['a name twice in the header', 'sku,price,SKU\nA,1,B\n', 'INVALID_FILE', 1, /"sku" twice, in cells 1 and 3/],
    ['the header twice', 'sku,full_name\nA,a\n\ufeffsku,full_name\nB,b\n', 'INVALID_FILE', 3, /second time/],
    ['the header twice, spelt anew', 'sku, full_name\nA, a\n"SKU", FULL_NAME\n', 'INVALID_FILE', 3, /second time/],
    ['a header that names nothing', 'sku,prise\nA,1\n', 'UNKNOWN_COLUMN', 1, /"prise".*Did you mean "price"/],
    ['no header', 'A,a,1\nB,b,2\n', 'UNKNOWN_COLUMN', 1, /"A" names nothing/],
    ['a row above the header', `Z,z,1\n${CLEAN}`, 'UNKNOWN_COLUMN', 1, /"Z" names nothing/],
    ['too few cells', `${CLEAN}D,d\n`, 'INVALID_ROW', 6, /too few cells: 2, and the header 3/],
    ['too many cells', `${CLEAN}D,d,1,\n`, 'INVALID_ROW', 6, /too many cells: 4/],
    ['cells without end', `${CLEAN}${'x,'.repeat(20_000)}`, 'INVALID_FILE', 6, /more than 16,384 cells/],
    ['a cell under no header', 'sku,price,\nA,1,50\n', 'INVALID_ROW', 2, /cell 3 is not empty/],
    ['U+0000', `${CLEAN}D,a\0b,1\n`, 'INVALID_TEXT', 6, /^Line 6, column "full_name"/],
    ['a row that the server refuses', `${long}\n\n,a,1\n`, '23502', 50_004, /^Line 50004/],
    ['an empty file', '', 'INVALID_FILE', undefined, /empty/],
    ['a spreadsheet', 'PK\x03\x04\x14\0\x06\0', 'INVALID_FILE', undefined, /spreadsheet/],
    ['an old spreadsheet', Buffer.from('d0cf11e0a1b11ae1', 'hex'), 'INVALID_FILE', undefined, /Excel/],
    [
      'a picture',
      Buffer.from('89504e470d0a1a0a0000000d494844520000000100000001', 'hex'),
      'INVALID_FILE',
      undefined,
      /binary/,
    ],
    ['JSON Lines cut short', JSONL.slice(0, -3), 'INVALID_ROW', 3, /not a JSON object/],
    ['a key twice', '{"sku": "A", "price": 1, "Price": 2}', 'INVALID_ROW', 1, /"price" twice/],
    ['a key that names nothing', `${JSONL}{"sku": "D", "cost": 1}`, 'UNKNOWN_COLUMN', 4, /"cost"/],
  ])('%s', async ([, content, code, line, message]) => {
    const name = await table(COLUMNS);
    for (const mode of ['insert', 'upsert'] as const) {
      const error = await failureOf(loadFile(name, pool, fileOf(content), { mode }));
      expect([error.code, error.line]).toEqual([code, line]);
      expect(error.message).toMatch(message);
    }
    expect(await stored(name)).toEqual([]);
  });

  test.for([`${CLEAN}D,"`, `${CLEAN}D,`, '{"sku": "'])(
    'a record with no end is given up at the limit: %j',
    async (start) => {
      let sent = 0;
      async function* endless() {
        yield start;
        for (const chunk = Buffer.alloc(1 << 20, 'x'); ; sent++) yield chunk;
      }
      const error = await failureOf(loadFile(await table(COLUMNS), pool, endless()));
      expect(error).toMatchObject({ code: 'INVALID_FILE', line: start.startsWith('{') ? 1 : 6 });
      expect(error.message).toContain('33,554,432');
      expect(sent).toBeLessThanOrEqual(33);
    },
  );
});

describe('the file argument', () => {
  test.for<[string, (path: string) => Parameters<typeof loadFile>[2]]>([
    ['a URL', (path) => pathToFileURL(path)],
    ['a URL as text', (path) => pathToFileURL(path).href],
    ['a stream', (path) => createReadStream(path)],
    ['a stream of text', (path) => createReadStream(path, 'utf8')],
    ['a web stream', (path) => Readable.toWeb(createReadStream(path))],
  ])('may be %s', async ([, source]) => {
    const name = await table(COLUMNS);
    await loadFile(name, pool, source(fileOf(CLEAN)));
    expect(await stored(name)).toEqual(ROWS);
  });

  test('is refused when it is something else', async () => {
    const name = await table(COLUMNS);
    const mangled = createReadStream(fileOf(Buffer.from('sku\nCaf\xe9\n', 'latin1')), 'utf8');
    for (const file of [CLEAN, undefined, new URL('https://example.com/a.csv'), Readable.from([['A']]), mangled]) {
      await expect(loadFile(name, pool, file)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    }
    await expect(loadFile(name, pool, scratchFolder())).rejects.toMatchObject({ code: 'INVALID_FILE' });
    await expect(loadFile(name, pool, `${scratchFolder()}/none.csv`)).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test("a stream's error comes out as it is, and nothing is stored", async () => {
    const name = await table('n int');
    const failure = new Error('The disk is gone.');
    async function* failing() {
      yield `n\n${'1\n'.repeat(200_000)}`;
      throw failure;
    }
    await expect(loadFile(name, pool, failing())).rejects.toBe(failure);
    expect(await stored(name)).toEqual([]);
  });

  test('a stream is closed however the call ends, also while it stalls', async () => {
    const name = await table('n int');
    const ways = [
      ['', { nuls: [] }, { code: 'INVALID_ARGUMENT' }],
      ['', { signal: AbortSignal.abort() }, ABORTED],
      ['n\n1\n', { timeout: 50 }, TIMEOUT],
      [`n\n${'1\n'.repeat(200_000)}`, { timeout: 500 }, TIMEOUT],
    ] as const;
    for (const [start, options, error] of ways) {
      const stream = new PassThrough();
      stream.write(start);
      await expect(loadFile(name, pool, stream, options)).rejects.toMatchObject(error);
      expect(stream.destroyed).toBe(true);
    }
    expect(await stored(name)).toEqual([]);
  });
});
