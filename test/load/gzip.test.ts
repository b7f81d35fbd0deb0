import { gzipSync } from 'node:zlib';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { chunked, fileOf, useTables } from './setup.js';

const { pool, table, stored } = useTables();

const FIRST = gzipSync('n\n1\n');
const SECOND = gzipSync('2\n');
const zeros = (count: number) => Buffer.alloc(count);

describe.for([1, FIRST.length, Infinity])('in chunks of %d bytes', (size) => {
  test.for<[string, Buffer[]]>([
    ['two members', [FIRST, SECOND]],
    ['an empty member between two', [FIRST, gzipSync(''), SECOND]],
    ['zeros at the end', [FIRST, SECOND, zeros(512)]],
  ])('a file with %s is read whole', async ([, parts]) => {
    const name = await table('n int');
    await loadFile(name, pool, chunked(Buffer.concat(parts), size));
    expect(await stored(name)).toEqual([['1'], ['2']]);
  });

  test.for<[string, Buffer[]]>([
    ['zeros between two members', [FIRST, zeros(8), SECOND]],
    ["zeros in place of a member's start", [FIRST, zeros(4), SECOND.subarray(4)]],
    ['text after a member', [FIRST, Buffer.from('2\n3\n')]],
    ['a second member cut short', [FIRST, SECOND.subarray(0, -3)]],
  ])('a file with %s stores nothing', async ([, parts]) => {
    const name = await table('n int');
    const load = loadFile(name, pool, chunked(Buffer.concat(parts), size));
    await expect(load).rejects.toMatchObject({ code: 'INVALID_FILE' });
    expect(await stored(name)).toEqual([]);
  });
});

describe('a long file', () => {
  const rows = 200_000;
  const long = gzipSync(`n\n${Array.from({ length: rows }, (_, n) => `${n}\n`).join('')}`);

  test('may end in many zeros', async () => {
    const file = fileOf(Buffer.concat([long, zeros(300_000)]));
    expect(await loadFile(await table('n int'), pool, file)).toMatchObject({ inserted: rows });
  });

  test('stores nothing if a member follows them', async () => {
    const name = await table('n int');
    const file = fileOf(Buffer.concat([long, zeros(300_000), SECOND]));
    await expect(loadFile(name, pool, file)).rejects.toThrow(/gzip file is damaged/);
    expect(await stored(name)).toEqual([]);
  });

  test('fails with the error of its stream', async () => {
    const error = new Error('The download broke off.');
    async function* broken() {
      yield long.subarray(0, -1000);
      throw error;
    }
    await expect(loadFile(await table('n int'), pool, broken())).rejects.toBe(error);
  });
});
