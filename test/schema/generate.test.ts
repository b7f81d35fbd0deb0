import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { pgstructHere } from '../cli/run.js';
import { needsPostgis, useDatabase } from '../support/database.js';
import { useUserProject } from '../support/user-project.js';

const db = useDatabase();
const project = useUserProject();

const name = (text: string) => `"${text.replaceAll('"', '""')}"`;
const literal = (text: string) => `'${text.replaceAll("'", "''")}'`;

// Reads every table through its class, stores the rows again by statement and by COPY, and has the server compare.
// It also writes out what it read as source text, so that the compiler can judge the declared types.
const ROUND_TRIP = `
import { writeFileSync } from 'node:fs';
import pg from 'pg';
import { bulkInsert, copyInsert, Fields, select, Wildcard } from 'pgstruct';

const [schema, tablesJson] = process.argv.slice(2);
const models = await import('./' + schema + '-standard/' + schema + '.js');
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });

function source(value) {
  if (value instanceof Date) return 'new Date()';
  if (Buffer.isBuffer(value)) return 'Buffer.alloc(0)';
  if (Array.isArray(value)) return '[' + value.map(source).join() + ']';
  if (typeof value !== 'object' || value === null) return typeof value === 'number' ? '0' : JSON.stringify(value);
  if (value.toWkt) return 'new wkx.' + value.constructor.name + '()';
  return '{' + Object.entries(value).map(([key, item]) => JSON.stringify(key) + ':' + source(item)).join() + '}';
}

const lines = ["import wkx from 'wkx';", "import type * as models from './" + schema + ".js';"];
const report = {};
for (const [className, table] of Object.entries(JSON.parse(tablesJson))) {
  const Class = models[className];
  const stored = async () => (await pool.query('SELECT (t.*)::text AS row FROM ' + table + ' t ORDER BY 1')).rows;
  const before = await stored();
  const rows = await select(Class, pool, 'SELECT ' + Wildcard(Class) + ' FROM ' + table);
  const { fields } = await pool.query('SELECT * FROM ' + table);
  report[className] = { before, columns: fields.map((field) => field.name), mapped: Fields(Class) };
  for (const write of [bulkInsert, copyInsert]) {
    await pool.query('DELETE FROM ' + table);
    await write(Class, pool, rows, { overrideIdentity: true });
    report[className][write.name] = await stored();
  }
  lines.push('(' + source(rows) + ') satisfies models.' + className + '[];');
}
await pool.end();
writeFileSync(schema + '-rows.ts', lines.join('\\n'));
console.log(JSON.stringify(report));`;

/** Generates a schema's classes, and shows that they compile, pass the check and round-trip. Gives their source. */
async function prove(schema: string, tables: Record<string, string>): Promise<string> {
  const env = { DATABASE_URL: db.url };
  const file = `${schema}.ts`;
  const generated = await pgstructHere(['generate', '--schema', schema, '--out', project.path(file)], { env });
  expect(generated).toMatchObject({ code: 0 });

  const strictest = { noUnusedLocals: true, noImplicitOverride: true, verbatimModuleSyntax: true };
  const legacy = { ...strictest, experimentalDecorators: true, emitDecoratorMetadata: true, strictNullChecks: false };
  await Promise.all([
    project.tsc([file], `${schema}-standard`, strictest),
    // Without strictNullChecks, the compiler records the type of nullable fields too.
    project.tsc([file], `${schema}-legacy`, legacy),
  ]);
  const builds = [`${schema}-standard/${schema}.js`, `${schema}-legacy/${schema}.js`];
  expect(await project.pgstruct(['check', ...builds], env)).toEqual({
    code: 0,
    stdout: `Checked ${2 * Object.keys(tables).length} classes: no problems.\n`,
    stderr: '',
  });

  await project.write({ 'round-trip.js': ROUND_TRIP });
  const qualified = Object.entries(tables).map(([key, table]) => [key, `${schema}.${name(table)}`]);
  const { stdout, stderr } = await project.node(
    ['round-trip.js', schema, JSON.stringify(Object.fromEntries(qualified))],
    env,
  );
  expect(stderr).toBe('');
  const report = JSON.parse(stdout);
  for (const className of Object.keys(tables)) {
    const { before, bulkInsert, copyInsert, columns, mapped } = report[className];
    expect(before).not.toEqual([]);
    expect({ bulkInsert, copyInsert, mapped }).toEqual({ bulkInsert: before, copyInsert: before, mapped: columns });
  }
  await project.tsc([`${schema}-rows.ts`], `${schema}-rows`, { noEmit: true });
  return readFile(project.path(file), 'utf8');
}

const VALUES = {
  bool: 't',
  int2: '-32768',
  int4: '2147483647',
  int8: '9007199254740991',
  float4: '0.1',
  float8: 'NaN',
  text: 'a "b" \\ {c}\n😀',
  'varchar(5)': 'abc',
  'char(3)': 'a',
  name: 'n',
  '"char"': 'c',
  uuid: 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
  'types.mood': 'happy',
  numeric: '123456789012345678901234567890.10',
  timestamptz: '2024-03-10 02:30:00.123+05:45',
  timestamp: '0044-03-15 12:00:00 BC',
  date: '2024-03-10',
  bytea: '\\x00ff',
  json: '{"a":[1,"2"]}',
  jsonb: '"42"',
  'types.positive': '7',
  'types.tags': '{a,b}',
  'types.price': '(1.50,happy,"2024-03-10 00:00:00+00")',
  'types.nothing': '()',
  'types.int4': '(x)',
  interval: '1 year 2 days 00:00:03',
  time: '02:30:00.123456',
  inet: '192.0.2.1/24',
  int4range: '[1,5)',
  box: '(1,1),(0,0)',
  oid: '42',
  'bit(3)': '101',
  tsvector: "'a':1",
};

test('every type of the value table, alone, nullable and in an array', async () => {
  const types = Object.entries(VALUES);
  const columns = types.map(([type], n) => `one${n} ${type} NOT NULL, maybe${n} ${type}, many${n} ${type}[] NOT NULL`);
  const cells = types.map(([type, text]) => `${literal(text)}::${type}`).map((one) => `${one}, NULL, ARRAY[${one}]`);
  await db.pool.query(`
    CREATE SCHEMA types;
    CREATE TYPE types.mood AS ENUM ('sad', 'happy');
    CREATE DOMAIN types.positive AS int8 CHECK (VALUE > 0);
    CREATE DOMAIN types.tags AS text[];
    CREATE TYPE types.price AS (amount numeric, mood types.mood, since timestamptz);
    CREATE TYPE types.nothing AS ();
    CREATE TYPE types.int4 AS (label text);
    CREATE TABLE types.everything (${columns.join()});
    INSERT INTO types.everything VALUES (${cells.join()});
    CREATE TABLE types.lines (
      id int GENERATED ALWAYS AS IDENTITY, grid int[][], twice int GENERATED ALWAYS AS (id * 2) STORED
    );
    INSERT INTO types.lines (grid) VALUES ('{{1,2},{3,4}}'), (NULL);
    CREATE TABLE types.archive (line types.lines);
    INSERT INTO types.archive SELECT l FROM types.lines l`);
  const source = await prove('types', { Everything: 'everything', Lines: 'lines', Archive: 'archive' });
  expect(source).toContain('@Composite(() => Lines) line!: Lines | null;');
});

test('odd names, labels and comments stay text', async () => {
  const texts = [
    `*/ throw new Error('ran'); /*`,
    `'); throw new Error('ran'); ('`,
    'line\nbreak\r\u2028\u202e\\',
    '`$' + '{1}` "quoted"',
    '@ts-expect-error',
    '**//',
  ];
  const plain = ['constructor', '__proto__', 'toString', 'class', 'static', 'get', 'accessor', 'then', '2fa', '?', '!'];
  const alike = ['user_id', 'userId', 'UserID', 'USER_ID', 'user id', 'user_id2', 'line_1', 'größe', '名前', '𐐀', 'ǰ'];
  const columns = [...texts, ...plain, ...alike];
  const tables = {
    TableRow: 'table',
    DateRow: 'date',
    ObjectRow: 'object',
    SymbolRow: 'symbol',
    Row2024: '2024',
    UnnamedRow: '???',
    AB: 'a.b',
    AB2: 'a_b',
    ThrowNewErrorRan: texts[1],
  };
  await db.pool.query(`
    CREATE SCHEMA odd;
    CREATE TYPE odd."string" AS ENUM (${[...texts, ''].map(literal).join()});
    COMMENT ON TYPE odd."string" IS ${literal(texts.join('\n'))};
    CREATE TYPE odd.never AS ENUM ();
    CREATE TABLE odd.names (${columns.map((column) => `${name(column)} odd."string"`).join()}, unused odd.never);
    INSERT INTO odd.names VALUES (${columns.map((_, n) => literal(texts[n] ?? '')).join()});
    ${texts.map((text) => `COMMENT ON COLUMN odd.names.${name(text)} IS ${literal(text)};`).join('')}`);
  for (const table of Object.values(tables)) {
    await db.pool.query(`
      CREATE TABLE odd.${name(table)} AS SELECT now()::timestamptz(3) AS "At";
      COMMENT ON TABLE odd.${name(table)} IS ${literal(texts[0])}`);
  }
  expect(await prove('odd', { ...tables, Names: 'names' })).not.toMatch(/[\r\u2028\u202e]/);
});

test('geometries', async (ctx) => {
  needsPostgis(ctx);
  await db.pool.query(`
    CREATE EXTENSION postgis;
    CREATE SCHEMA geo;
    CREATE DOMAIN geo.area AS geometry(MultiPolygon);
    CREATE TABLE geo.point (
      anything geometry, at geography(PointZ, 4326) NOT NULL, paths geometry(LineString)[], area geo.area,
      arc geometry(CircularString)
    );
    INSERT INTO geo.point VALUES (
      'SRID=3857;POLYGON((0 0,1 0,1 1,0 0))', 'POINT Z(1 2 3)', ARRAY['LINESTRING(0 0,1 1)'::geometry],
      'MULTIPOLYGON(((0 0,1 0,1 1,0 0)))', 'CIRCULARSTRING(0 0,1 1,2 0)'
    )`);
  const source = await prove('geo', { PointRow: 'point' });
  expect(source).toContain('@Column({ scanner: ewkb(Point) }) at!: Point;');
  expect(source).toContain('@Column({ scanner: ewkb(MultiPolygon) }) area!: MultiPolygon | null;');
  expect(source).toContain('arc!: string | null;');
  // The table spatial_ref_sys belongs to the extension.
  const unnamed = await pgstructHere(['generate'], { env: { DATABASE_URL: db.url } });
  expect(unnamed.stderr).toContain('There is no table');
});
