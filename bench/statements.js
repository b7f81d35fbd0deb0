// The SQL that contenders share, and what users of a plain driver write around it. Reads use the table `source`,
// and writes the table `target`.
import wkx from 'wkx';

/** Rows per statement, for the peers that send rows in statements. */
const BATCH = 1000;

export const sqlType = (type) => (type === 'ewkb' ? 'bytea' : type);

export function statementsFor({ columns }) {
  const names = Object.keys(columns);
  const list = names.join(', ');
  const updates = names.slice(1).map((name) => `${name} = excluded.${name}`);
  return {
    names,
    list,
    range: `SELECT ${list} FROM source WHERE id >= $1 AND id < $2 ORDER BY id`,
    one: `SELECT ${list} FROM source WHERE id = $1`,
    onConflict: `ON CONFLICT (id) DO UPDATE SET ${updates.join(', ')}`,
  };
}

export function* batches(rows) {
  for (let start = 0; start < rows.length; start += BATCH) yield rows.slice(start, start + BATCH);
}

/** Converts the cities' geometry by hand. For any other table, both functions do nothing. */
export function geometryFor({ columns }) {
  if (columns.location !== 'ewkb') return { parse: (rows) => rows, format: (rows) => rows };
  return {
    parse(rows) {
      for (const row of rows) row.location = wkx.Geometry.parse(row.location);
      return rows;
    },
    format: (rows) => rows.map((row) => ({ ...row, location: row.location.toEwkb() })),
  };
}

/** One connection that stays open between rounds, as every contender has. */
export const poolConfig = (url) => ({ connectionString: url, max: 1, idleTimeoutMillis: 0 });

export async function inTransaction(pool, work) {
  const client = await pool.connect();
  await client.query('BEGIN');
  await work(client);
  await client.query('COMMIT');
  client.release();
}
