import pg from 'pg';
import { batches, geometryFor, inTransaction, poolConfig, sqlType, statementsFor } from '../statements.js';

export function connect(url, dataset, { named = false, unnest = false }) {
  const pool = new pg.Pool(poolConfig(url));
  const sql = statementsFor(dataset);
  const { names } = sql;
  const geometry = geometryFor(dataset);

  const arrays = names.map((name, index) => `$${index + 1}::${sqlType(dataset.columns[name])}[]`);
  const byUnnest = (rows) => ({
    source: `SELECT * FROM unnest(${arrays.join(', ')})`,
    values: names.map((name) => rows.map((row) => row[name])),
  });

  const lists = new Map();
  const tuple = (_, row) => `(${names.map((_, column) => `$${row * names.length + column + 1}`)})`;
  function byValues(rows) {
    if (!lists.has(rows.length)) lists.set(rows.length, `VALUES ${rows.map(tuple)}`);
    const values = [];
    for (const row of rows) for (const name of names) values.push(row[name]);
    return { source: lists.get(rows.length), values };
  }

  function send(db, rows, ending) {
    const { source, values } = (unnest ? byUnnest : byValues)(rows);
    return db.query(`INSERT INTO target (${sql.list}) ${source} ${ending}`, values);
  }

  function write(rows, ending) {
    const all = [...batches(rows)];
    // One statement is a transaction by itself.
    if (all.length === 1) return send(pool, rows, ending);
    return inTransaction(pool, async (client) => {
      for (const batch of all) await send(client, batch, ending);
    });
  }

  const read = named
    ? (name, values) => pool.query({ name, text: sql[name], values })
    : (name, values) => pool.query(sql[name], values);
  return {
    range: async (from, to) => geometry.parse((await read('range', [from, to])).rows),
    one: async (id) => (await read('one', [id])).rows[0],
    insert: (rows) => write(rows, ''),
    upsert: (rows) => write(rows, sql.onConflict),
  };
}
