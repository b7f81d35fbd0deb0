import pg from 'pg';
import { copyWrites, textChunks } from '../copy.js';
import { poolConfig, statementsFor } from '../statements.js';

export function connect(url, dataset) {
  const pool = new pg.Pool(poolConfig(url));
  return copyWrites(pool, statementsFor(dataset).onConflict, 'text', (rows) => textChunks(dataset, rows));
}
