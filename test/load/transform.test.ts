import { EventEmitter, on } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../support/harness.js';
import { useLoading } from './loading.js';
import { chunked, fileOf } from './setup.js';

const { pool, url, table, stored, loaded, refusal } = useLoading();

describe('transform', () => {
  const TEXT = 'Nr,First,Last\n1,"A\nda",L\n2,skip,\n3,throw,x\n4,Bo,\n5.5,Cy,Z\n6\n';
  const join = ({ Nr, First, Last }, { line }) => {
    if (First === 'throw') throw new Error('No such person.');
    return First === 'skip' ? null : { id: Nr, name: `${First} ${Last}`, line };
  };

  test.for([join, async (record, place) => join(record, place)])(
    'keeps lines, and the bytes of rejects',
    async (transform) => {
      const name = await table('id int PRIMARY KEY, name text, line int');
      const [file, rejects] = [fileOf(TEXT), []];
      const onReject = ({ line, error }) => void rejects.push([line, error.code, error.cause?.message]);
      const result = await loadFile(name, pool, file, { transform, onReject, rejects: `${file}.bad` });
      expect(result).toEqual({ inserted: 2, updated: 0, skipped: 0, rejected: 3 });
      expect((await stored(name)).join(';')).toBe('1,A\nda L,2;4,Bo null,6');
      expect(rejects).toEqual([
        [5, 'TRANSFORM_FAILED', 'No such person.'],
        [7, 'PRECISION_LOSS', undefined],
        [8, 'INVALID_ROW', undefined],
      ]);
      expect(readFileSync(`${file}.bad`, 'utf8')).toBe('Nr,First,Last\n3,throw,x\n5.5,Cy,Z\n6\n');
    },
  );

  test('that changes nothing stores what the file alone would', async () => {
    const columns = `id int8, t text, n numeric, j jsonb, d int NOT NULL DEFAULT 7`;
    const json =
      '{"id": 9007199254740993, "t": "NA", "n": 0.10000000000000000001, "j": {"a": [1e400, 12345678901234567890]}}';
    for (const text of ['id;t;n;j;d\n1;"NA";1,5;"{""a"": 1}";\n2;NA;NA;"""x""";3\n', `${json}\n{"id": 1, "j": "{}"}`]) {
      const options = { nulls: ['NA'] };
      expect(await loaded(columns, text, { ...options, transform: (record) => record })).toEqual(
        await loaded(columns, text, options),
      );
    }
  });

  test('may leave out any number of records', async () => {
    const name = await table('n int');
    const transform = (record, { line }) => (line > 30_000 ? record : null);
    expect(await loadFile(name, pool, chunked(`n\n${'1\n'.repeat(30_000)}`), { transform })).toMatchObject({
      inserted: 1,
    });
  });

  test('in a sync deletes the row of a record that it leaves out, and nothing if it throws or returns nothing', async () => {
    const name = await table('id int PRIMARY KEY', '(1), (2)');
    const sync = (second) => {
      const transform = (record) => (record.id === '1' ? record : second());
      return loadFile(name, pool, chunked('id\n1\n2\n'), { deleteMissing: true, onReject() {}, transform });
    };
    expect(await failureOf(sync(() => Promise.reject(new Error('No.'))))).toMatchObject({
      code: 'MISSING_KEY',
      line: 3,
    });
    expect(await failureOf(sync(() => {}))).toMatchObject({ code: 'INVALID_ARGUMENT', line: 3 });
    expect(await sync(() => null)).toMatchObject({ deleted: 1 });
    expect(await stored(name)).toEqual([['1']]);
  });
});

describe('values', () => {
  test('are inserted and updated, and may be part of the key', async () => {
    const name = await table(
      'shop int, sku text, day date, PRIMARY KEY (shop, sku)',
      `(7, 'A', NULL), (7, 'Z', NULL), (8, 'A', NULL)`,
    );
    const options = { values: { shop: 7, day: '01/02/2024' }, dateOrder: 'DMY' } as const;
    const unscoped = loadFile(name, pool, chunked('sku\nA\nB\n'), { ...options, deleteMissing: true });
    await expect(unscoped).rejects.toThrow(/any other "shop" would be deleted/);
    await loadFile(name, pool, chunked('sku\nA\nB\n'), { ...options, deleteMissing: { where: 'shop = 7' } });
    expect((await stored(name)).map(String).sort()).toEqual(['7,A,2024-02-01', '7,B,2024-02-01', '8,A,']);
  });

  test.for<[string, object, RegExp]>([
    ['a\n1', { b: '1.5' }, /bad value for "b": the number is not an integer/],
    ['a\n1', { c: 1 }, /names "c"/],
    ['a,b\n1,2', { b: 1 }, /so does the file/],
    ['{"a": 1}\n{"b": 2}', { b: 1 }, /so does the file/],
  ])('%j with %j are refused', async ([text, values, message]) => {
    expect(await refusal('a int, b int', text, { values })).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });
  });
});

describe('records in place of a file', () => {
  const COLUMNS = 'id int8, full_name text, day date, price numeric(6, 2), b bytea, j jsonb, f float8';
  const RECORDS = [
    {
      ID: 9007199254740993n,
      'Full Name': 7,
      Day: new Date(0),
      price: 1.5,
      b: new Uint8Array([1]),
      j: { a: 1n },
      f: Number.NaN,
    },
    { ID: '1', Day: '13/02/2024', price: '$2', j: '[1]', f: undefined },
  ];

  test.for([() => RECORDS, () => RECORDS.values(), () => Readable.from(RECORDS)])(
    'are read as cells',
    async (source) => {
      const name = await table(COLUMNS);
      await loadFile(name, pool, source());
      expect(await stored(name)).toEqual([
        ['1', null, '2024-02-13', '2.00', null, '[1]', null],
        ['9007199254740993', '7', '1970-01-01', '1.50', '\\x01', '{"a": 1}', 'NaN'],
      ]);
    },
  );

  test.for<[unknown, string]>([
    [{ price: 0.1 + 0.2 }, 'PRECISION_LOSS'],
    [{ id: 2 ** 60 }, 'MALFORMED_VALUE'],
    [{ day: new Date(Number.NaN) }, 'MALFORMED_VALUE'],
    [{ j: new Map([[1, 2]]) }, 'INVALID_VALUE'],
    [{ other: 1 }, 'UNKNOWN_COLUMN'],
    [[1, 2], 'INVALID_ARGUMENT'],
  ])('%o is refused with its number', async ([record, code]) => {
    expect(await failureOf(loadFile(await table(COLUMNS), pool, [{ id: 1 }, record]))).toMatchObject({ code, line: 2 });
  });

  test('may be none', async () => {
    expect(await loadFile(await table(COLUMNS), pool, [])).toMatchObject({ inserted: 0 });
    for (const records of [[], RECORDS]) {
      const result = await loadFile(await table(COLUMNS), pool, Readable.from(records), { format: 'jsonl' });
      expect(result.inserted).toBe(records.length);
    }
  });
});

describe('a source that is already flowing arrives whole, however long the connection takes', () => {
  const TEXT = `n\n${Array.from({ length: 20_000 }, (_, n) => `${n}\n`).join('')}`;
  const lines = () => createInterface({ input: createReadStream(fileOf(TEXT), { highWaterMark: 1000 }) });
  async function* parse(source: AsyncIterable<string>) {
    for await (const n of source) if (n !== 'n') yield { n };
  }
  function events() {
    const emitter = new EventEmitter();
    setImmediate(() => {
      for (const line of [...TEXT.split('\n').slice(0, -1), undefined]) emitter.emit('line', line);
    });
    return (async function* () {
      for await (const [line] of on(emitter, 'line')) {
        if (line === undefined) return;
        yield `${line}\n`;
      }
    })();
  }

  test.for<[string, () => Parameters<typeof loadFile>[2], object]>([
    ['readline', lines, {}],
    ['records from readline', () => parse(lines()), { create: true }],
    ['events', events, { mode: 'replace' }],
    ['a stream that has a listener', () => createReadStream(fileOf(TEXT)).on('data', () => {}), {}],
    ['a response', () => new Response(TEXT).body, {}],
  ])('%s', async ([, source, options]) => {
    const [name, busy] = [await table('n int'), new pg.Pool({ connectionString: url, max: 1 })];
    const held = await busy.connect();
    const loading = loadFile(name, busy, source(), options);
    await sleep(100);
    held.release();
    expect(await loading.finally(() => busy.end())).toMatchObject({ inserted: 20_000 });
  });
});
