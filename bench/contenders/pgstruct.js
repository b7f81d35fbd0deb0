import {
  bulkInsert,
  bulkUpsert,
  Column,
  copyInsert,
  copyUpsert,
  createPool,
  Json,
  mapClass,
  select,
  selectOne,
  stream,
} from '../../dist/index.js';
import { ewkb } from '../../dist/values/postgis/index.js';
import { poolConfig, statementsFor } from '../statements.js';

class Prefs {
  theme;
  size;
}

function classFor({ columns, jsonClass }) {
  // The class that a user would declare, with a plain field for each column.
  const Row = new Function(`return class Row { ${Object.keys(columns).join('; ')} }`)();
  const fields = {};
  if (jsonClass) fields.prefs = Json(() => Prefs);
  if (columns.location === 'ewkb') fields.location = Column({ scanner: ewkb() });
  mapClass(Row, { table: 'target', fields });
  return Row;
}

export function connect(url, dataset, { route = 'copy', prepare = false, skipUnchanged }) {
  const pool = createPool(poolConfig(url));
  const sql = statementsFor(dataset);
  const Row = classFor(dataset);
  const options = prepare ? { prepare } : undefined;
  const [insert, upsert] = route === 'copy' ? [copyInsert, copyUpsert] : [bulkInsert, bulkUpsert];
  return {
    classes: { row: Row, json: dataset.jsonClass ? Prefs : Object },
    range: (from, to) => select(Row, pool, sql.range, [from, to], options),
    one: (id) => selectOne(Row, pool, sql.one, [id], options),
    stream: () => stream(Row, pool, `SELECT ${sql.list} FROM target`),
    insert: (rows) => insert(Row, pool, rows, options),
    upsert: (rows) => upsert(Row, pool, rows, { skipUnchanged, prepare }),
  };
}
