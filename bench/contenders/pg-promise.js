import pgPromise from 'pg-promise';
import { batches, poolConfig, statementsFor } from '../statements.js';

export function connect(url, dataset) {
  const pgp = pgPromise();
  const db = pgp(poolConfig(url));
  const sql = statementsFor(dataset);
  const columnSet = new pgp.helpers.ColumnSet(sql.names, { table: 'target' });

  const write = (rows, ending) =>
    db.tx(async (transaction) => {
      for (const batch of batches(rows)) await transaction.none(`${pgp.helpers.insert(batch, columnSet)} ${ending}`);
    });
  return {
    range: (from, to) => db.any(sql.range, [from, to]),
    one: (id) => db.one(sql.one, [id]),
    insert: (rows) => write(rows, ''),
    upsert: (rows) => write(rows, sql.onConflict),
  };
}
