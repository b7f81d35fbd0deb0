// The calls of the service jobs, as a user of each library would write them.
import { ACCOUNT, CONNECTIONS, ENTRY, SQL } from './jobs.js';

const poolConfig = (url) => ({ connectionString: url, max: CONNECTIONS, idleTimeoutMillis: 0 });

async function pgClient(url, { named }) {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool(poolConfig(url));
  class Calls {
    constructor(db) {
      this.db = db;
    }
    query(name, values) {
      return named ? this.db.query({ name, text: SQL[name], values }) : this.db.query(SQL[name], values);
    }
    async byEmail(email) {
      return (await this.query('byEmail', [email])).rows[0];
    }
    async since(date) {
      return (await this.query('since', [date])).rows;
    }
    visit(visits, id) {
      return this.query('visit', [visits, id]);
    }
    async insert({ account, email, score, active, token, prefs }) {
      return (await this.query('insert', [account, email, score, active, token, prefs])).rows[0];
    }
    slow() {
      return this.query('slow', []);
    }
    async transact(work) {
      const client = await pool.connect();
      await client.query('BEGIN');
      const result = await work(new Calls(client));
      await client.query('COMMIT');
      client.release();
      return result;
    }
  }
  return new Calls(pool);
}

async function postgresClient(url) {
  const [{ default: postgres }, { template }] = await Promise.all([
    import('postgres'),
    import('../contenders/postgres-js.js'),
  ]);
  const queries = Object.fromEntries(Object.entries(SQL).map(([name, text]) => [name, template(text)]));
  class Calls {
    constructor(sql) {
      this.sql = sql;
    }
    async byEmail(email) {
      return (await this.sql(queries.byEmail, email))[0];
    }
    since(date) {
      return this.sql(queries.since, date);
    }
    visit(visits, id) {
      return this.sql(queries.visit, visits, id);
    }
    async insert({ account, email, score, active, token, prefs }) {
      return (await this.sql(queries.insert, account, email, score, active, token, prefs))[0];
    }
    slow() {
      return this.sql(queries.slow);
    }
    transact(work) {
      return this.sql.begin((sql) => work(new Calls(sql)));
    }
  }
  return new Calls(postgres(url, { max: CONNECTIONS }));
}

async function pgstructClient(url, options) {
  const [{ default: pg }, { createPool, exec, insert, mapClass, select, selectOne, transact }] = await Promise.all([
    import('pg'),
    import('../../dist/index.js'),
  ]);
  const classFor = (table, names) => {
    const Row = new Function(`return class Row { ${names.join('; ')} }`)();
    mapClass(Row, { table, fields: {} });
    return Row;
  };
  const [Account, Entry] = [classFor('account', ACCOUNT), classFor('entry', ['id', ...ENTRY, 'created'])];
  class Calls {
    constructor(db) {
      this.db = db;
    }
    byEmail(email) {
      return selectOne(Account, this.db, SQL.byEmail, [email]);
    }
    since(date) {
      return select(Account, this.db, SQL.since, [date]);
    }
    visit(visits, id) {
      return exec(this.db, SQL.visit, [visits, id]);
    }
    insert(row) {
      return insert(Entry, this.db, row);
    }
    slow() {
      return exec(this.db, SQL.slow);
    }
    transact(work) {
      return transact(this.db, (tx) => work(new Calls(tx)));
    }
  }
  return new Calls(options.multiplex ? createPool(poolConfig(url), options) : new pg.Pool(poolConfig(url)));
}

export const clients = {
  pgstruct: { label: 'pgstruct', connect: (url) => pgstructClient(url, {}) },
  pg: { label: 'pg', connect: (url) => pgClient(url, {}) },
  'pgstruct-tuned': {
    label: 'pgstruct (prepare, multiplex)',
    connect: (url) => pgstructClient(url, { prepare: true, multiplex: true }),
  },
  postgres: { label: 'postgres.js', connect: postgresClient },
  'pg-named': { label: 'pg (named statement)', connect: (url) => pgClient(url, { named: true }) },
};
