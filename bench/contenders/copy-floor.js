// The least that a load can cost: binary COPY of bytes that the server itself encoded beforehand.
import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import { CHUNK, copyWrites } from '../copy.js';
import { poolConfig, statementsFor } from '../statements.js';

export function connect(url, dataset) {
  const pool = new pg.Pool(poolConfig(url));
  let chunks;
  return {
    ...copyWrites(pool, statementsFor(dataset).onConflict, 'binary', () => chunks),
    async beforeClock(count) {
      const client = await pool.connect();
      const sql = `COPY (SELECT * FROM source WHERE id < ${count} ORDER BY id) TO STDOUT (FORMAT binary)`;
      const bytes = await buffer(client.query(copyStreams.to(sql)));
      client.release();
      chunks = [];
      for (let start = 0; start < bytes.length; start += CHUNK) chunks.push(bytes.subarray(start, start + CHUNK));
    },
  };
}
