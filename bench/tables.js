// The benchmark's own side of the database: it lays out the tables, and judges what contenders wrote.
import assert from 'node:assert/strict';
import pg from 'pg';
import { copyInto, textChunks } from './copy.js';
import { datasets, generate } from './datasets.js';
import { sqlType } from './statements.js';

export class Tables {
  #client;
  #size;
  #loaded;
  #partitions = 0;
  #digests = new Map();

  /** `size` is the number of rows in the main table. */
  static async open(url, size) {
    const tables = new Tables();
    tables.#client = new pg.Client(url);
    tables.#size = size;
    await tables.#client.connect();
    return tables;
  }

  /** Fills `source` with a dataset, and `stale` with other values for its even keys. `target` may get partitions. */
  async load(name, partitions = 0) {
    if (this.#loaded === name && this.#partitions === partitions) return;
    const dataset = datasets[name];
    const size = dataset.size(this.#size);
    const columns = Object.entries(dataset.columns).map(([column, type]) => `${column} ${sqlType(type)}`);
    await this.#client.query(`
      DROP TABLE IF EXISTS source, stale, target;
      CREATE TABLE source (${columns}, PRIMARY KEY (id));
      CREATE TABLE stale (LIKE source);
      CREATE TABLE target (LIKE source INCLUDING ALL)${partitions > 0 ? ' PARTITION BY HASH (id)' : ''}`);
    for (let n = 0; n < partitions; n++) {
      await this.#client.query(
        `CREATE TABLE target_${n} PARTITION OF target FOR VALUES WITH (MODULUS ${partitions}, REMAINDER ${n})`,
      );
    }
    this.#partitions = partitions;
    await copyInto(this.#client, 'source', 'text', textChunks(dataset, generate(dataset, size)));
    if (name === 'people') {
      await copyInto(this.#client, 'stale', 'text', textChunks(dataset, generate(dataset, size, 1)));
      await this.#client.query('DELETE FROM stale WHERE id % 2 = 1');
    }
    await this.#client.query('VACUUM (FREEZE, ANALYZE) source, stale');
    this.#loaded = name;
    this.#digests.clear();
  }

  /** Empties `target`, then stores stale rows for half of the first `keys` keys. */
  async reset(keys = 0) {
    await this.#client.query('TRUNCATE target');
    if (keys > 0) await this.#client.query(`INSERT INTO target SELECT * FROM stale WHERE id < ${keys}; ANALYZE target`);
  }

  /** Throws unless `target` holds exactly the first `rows` rows of `source`. */
  async verify(rows) {
    if (!this.#digests.has(rows)) this.#digests.set(rows, await this.#digest(`source t WHERE id < ${rows}`));
    assert.deepEqual(await this.#digest('target t'), this.#digests.get(rows), 'The stored rows are wrong.');
  }

  async hasJit() {
    return (await this.#client.query('SELECT pg_jit_available() AS jit')).rows[0].jit;
  }

  async serverVersion() {
    return (await this.#client.query('SHOW server_version')).rows[0].server_version;
  }

  close() {
    return this.#client.end();
  }

  async #digest(from) {
    return (await this.#client.query(`SELECT count(*), sum(hash_record_extended(t, 0)) FROM ${from}`)).rows[0];
  }
}
