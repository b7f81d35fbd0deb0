import { sql } from 'pgstruct';
import { loadFile } from 'pgstruct/load';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../support/harness.js';
import { captureWarnings, useLoading } from './loading.js';
import { chunked } from './setup.js';

const { pool, table, stored, loaded, refusal } = useLoading();

const replace = (name: string, text: string, options?: object) =>
  loadFile(name, pool, chunked(text), { mode: 'replace', ...options });
const rowsOf = async (name: string) => (await stored(name)).join(' ');

describe('replace', () => {
  test('deletes all rows, or those of where, and needs no key', async () => {
    const name = await table('shop int, n int', '(1, 1), (1, 1), (2, 2)');
    const options = { deleteMissing: { where: sql`stored.shop = ${1}`, max: 2 }, values: { shop: 1 } };
    expect(await replace(name, 'n\n5\n', options)).toEqual({ inserted: 1, updated: 0, skipped: 0, deleted: 2 });
    expect(await rowsOf(name)).toBe('1,5 2,2');
    await replace(name, 'shop\n3\n3\n');
    expect(await rowsOf(name)).toBe('3, 3,');
  });

  test.for<[string, object, string]>([
    ['n,m\n', {}, 'TOO_MANY_DELETED'],
    ['n,m\n1.5,1\n', { onReject() {} }, 'TOO_MANY_DELETED'],
    ['n,m\n3,3\n', { deleteMissing: { max: 1 } }, 'TOO_MANY_DELETED'],
    ['n,m\n3,3\n4', { onReject() {} }, 'INVALID_FILE'],
    ['n,m\n3,3\n3,3\n', {}, '23505'],
    ['n,m\n3,3\n', { deleteMissing: { where: undefined } }, 'INVALID_ARGUMENT'],
    ['n,m\n3,3\n', { deleteMissing: { where: 'n = 1) OR (true' } }, 'INVALID_ARGUMENT'],
    ['n,m\n3,3\n', { update: ['m'] }, 'INVALID_ARGUMENT'],
  ])('%j with %j changes nothing', async ([text, options, code]) => {
    const name = await table('n int UNIQUE, m int', '(1, 1), (2, 2)');
    expect(await failureOf(replace(name, text, options))).toMatchObject({ code });
    expect(await rowsOf(name)).toBe('1,1 2,2');
  });

  test('empties the table if max allows, and warns that a reject has lost its row', async () => {
    const [name, warnings] = [await table('n int', '(1)'), captureWarnings()];
    await replace(name, 'n\n1.5\n', { onReject() {}, deleteMissing: { max: 1 } });
    expect([await rowsOf(name), warnings]).toEqual(['', [expect.stringMatching(/REPLACED_REJECTS/)]]);
  });

  test('never cascades to rows that it does not replace', async () => {
    const name = await table('id int PRIMARY KEY, parent int', '(1, NULL), (2, 1), (3, NULL)');
    await pool.query(`ALTER TABLE ${name} ADD FOREIGN KEY (parent) REFERENCES ${name} ON DELETE CASCADE`);
    const child = await table(`id int REFERENCES ${name} ON DELETE SET NULL`, '(3)');
    await expect(replace(name, 'id\n1\n2\n3\n')).rejects.toThrow(`rows of ${child}`);
    await expect(replace(name, 'id\n1\n', { deleteMissing: { where: 'id = 1' } })).rejects.toThrow(`rows of ${name}`);
    expect(await replace(name, 'id\n1\n', { deleteMissing: { where: 'id < 3' } })).toMatchObject({ deleted: 2 });
  });

  test('fails if a trigger keeps the stored rows', async () => {
    const name = await table('n int', '(1)');
    await pool.query(`CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER keep BEFORE DELETE ON ${name} FOR EACH ROW EXECUTE FUNCTION keep()`);
    await expect(replace(name, 'n\n1\n')).rejects.toMatchObject({ code: 'ROWS_NOT_MATCHED' });
  });

  test('twice at once leaves one of the files', async () => {
    const name = await table('n int');
    await Promise.all([1, 2].map((n) => replace(name, `n\n${`${n}\n`.repeat(2000)}`)));
    expect(await stored(name)).toHaveLength(2000);
  });
});

describe('options of the write', () => {
  const PRICED = 'id int PRIMARY KEY, name text, price int, at timestamptz DEFAULT now()';

  test.for([{ update: ['price'] }, { set: { price: 'EXCLUDED . "price"' } }, { updateWhere: 'excluded.price > 0' }])(
    '%j is refused where the file has no price',
    async (options) => {
      for (const text of ['id,name\n1,a\n', '{"id": 1, "name": "a"}']) {
        expect(await refusal(PRICED, text, options)).toMatchObject({ code: 'UNKNOWN_COLUMN', field: 'price' });
      }
    },
  );

  test.for<[object, number]>([
    [{ set: { at: 'excluded.at', name: `'excluded.price'` } }, 0],
    [{ set: { price: '1' }, skipUnchanged: true }, 0],
    [{ set: { at: 'now()' }, skipUnchanged: true }, 1],
    [{ set: { at: 'now()' }, skipUnchanged: true, updateWhere: 'stored.name <> excluded.name' }, 0],
  ])('%j gives %d warnings', async ([options, count]) => {
    const warnings = captureWarnings();
    await loaded(PRICED, 'id,name\n1,a\n', options);
    expect(warnings).toEqual(Array(count).fill(expect.stringMatching(/ALWAYS_CHANGED.*updateWhere/s)));
  });

  test('NULL in the key is a warning, and in a sync an error', async () => {
    const [columns, text, key] = [
      'sku text, size text, UNIQUE (sku, size)',
      'sku,size\nA,1\nA,\nB,\n',
      ['sku', 'size'],
    ];
    const warnings = captureWarnings();
    await loaded(columns, text, { key });
    expect(warnings).toEqual([expect.stringMatching(/NULL_KEY: 2 records.*"size" on line 3.*NULLS NOT DISTINCT/s)]);
    expect(await refusal(columns, text, { key, deleteMissing: true })).toMatchObject({ code: 'MISSING_KEY', line: 3 });
    if (Number((await pool.query('SHOW server_version_num')).rows[0].server_version_num) < 150_000) return;
    const matching = columns.replace('UNIQUE', 'UNIQUE NULLS NOT DISTINCT');
    expect(await loaded(matching, text, { key, deleteMissing: true })).toHaveLength(3);
  });
});
