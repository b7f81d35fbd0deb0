// COPY by hand, on pg-copy-streams.
import { pipeline } from 'node:stream/promises';
import copyStreams from 'pg-copy-streams';
import { inTransaction } from './statements.js';

export const CHUNK = 64 * 1024;

const SPECIAL = /[\\\t\n\r]/;
const ESCAPES = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const escaped = (text) => (SPECIAL.test(text) ? text.replace(/[\\\t\n\r]/g, (found) => ESCAPES[found]) : text);

const FORMATS = {
  text: escaped,
  bool: (value) => (value ? 't' : 'f'),
  timestamptz: (value) => value.toISOString(),
  jsonb: (value) => escaped(JSON.stringify(value)),
  ewkb: (value) => `\\\\x${value.toEwkb().toString('hex')}`,
};

/** The rows in COPY's text format, in chunks of about 64 KiB. */
export function* textChunks({ columns }, rows) {
  const cells = Object.entries(columns).map(([name, type], index, all) => ({
    name,
    format: FORMATS[type] ?? String,
    end: index === all.length - 1 ? '\n' : '\t',
  }));
  let chunk = '';
  for (const row of rows) {
    for (const { name, format, end } of cells) {
      const value = row[name];
      chunk += (value === null ? '\\N' : format(value)) + end;
    }
    if (chunk.length >= CHUNK) {
      yield Buffer.from(chunk);
      chunk = '';
    }
  }
  if (chunk) yield Buffer.from(chunk);
}

export function copyInto(client, table, format, chunks) {
  return pipeline(chunks, client.query(copyStreams.from(`COPY ${table} FROM STDIN (FORMAT ${format})`)));
}

/** A contender's `insert` and `upsert`, which copy `chunksOf(rows)`. */
export function copyWrites(pool, onConflict, format, chunksOf) {
  return {
    insert: (rows) => inTransaction(pool, (client) => copyInto(client, 'target', format, chunksOf(rows))),
    upsert: (rows) =>
      inTransaction(pool, async (client) => {
        await client.query('CREATE TEMP TABLE staging (LIKE target) ON COMMIT DROP');
        await copyInto(client, 'staging', format, chunksOf(rows));
        await client.query(`INSERT INTO target SELECT * FROM staging ${onConflict}`);
      }),
  };
}
