// The calls of the service jobs, as a user of each library would write them.
import { ACCOUNT, CONNECTIONS, ENTRY, SQL } from './jobs.js';

const poolConfig = (url) => ({ connectionString: url, max: CONNECTIONS, idleTimeoutMillis: 0 });

function valuesOf(rows) {
  const values = [];
  for (const { account, email, score, active, token, prefs } of rows)
    values.push(account, email, score, active, token, prefs);
  return values;
}

// The peers leave a timeout to the server's statement_timeout, and keep JSON as plain objects. Both are less work.
async function pgClient(url, { named, timeout }) {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({ ...poolConfig(url), statement_timeout: timeout });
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
    async insertBatch(rows) {
      return (await this.query('insertBatch', valuesOf(rows))).rowCount;
    }
    async update({ id, visits }) {
      return (await this.query('update', [visits, id])).rows[0];
    }
    async upsert({ id, visits }) {
      return (await this.query('upsert', [id, visits])).rows[0];
    }
    async upsertByEmail({ email, visits }) {
      return (await this.query('upsertByEmail', [email, visits])).rows[0];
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

async function postgresClient(url, { timeout }) {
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
    async insertBatch(rows) {
      return (await this.sql(queries.insertBatch, ...valuesOf(rows))).count;
    }
    async update({ id, visits }) {
      return (await this.sql(queries.update, visits, id))[0];
    }
    async upsert({ id, visits }) {
      return (await this.sql(queries.upsert, id, visits))[0];
    }
    async upsertByEmail({ email, visits }) {
      return (await this.sql(queries.upsertByEmail, email, visits))[0];
    }
    slow() {
      return this.sql(queries.slow);
    }
    transact(work) {
      return this.sql.begin((sql) => work(new Calls(sql)));
    }
  }
  return new Calls(postgres(url, { max: CONNECTIONS, connection: timeout ? { statement_timeout: timeout } : {} }));
}

async function pgstructClient(url, { jsonClass, ...options }) {
  const [{ default: pg }, pgstruct] = await Promise.all([import('pg'), import('../../dist/index.js')]);
  const { bulkInsert, createPool, exec, insert, Json, mapClass, select, selectOne, transact, update, upsert } =
    pgstruct;
  class Prefs {
    theme;
    size;
  }
  const classFor = (table, names, fields = {}) => {
    const Row = new Function(`return class Row { ${names.join('; ')} }`)();
    mapClass(Row, { table, fields });
    return Row;
  };
  const [Account, Member] = [classFor('account', ACCOUNT), classFor('member', ACCOUNT)];
  const Entry = classFor('entry', ['id', ...ENTRY, 'created'], jsonClass ? { prefs: Json(() => Prefs) } : {});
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
    async insertBatch(rows) {
      return (await bulkInsert(Entry, this.db, rows)).inserted;
    }
    update(row) {
      return update(Account, this.db, row);
    }
    upsert(row) {
      return upsert(Account, this.db, row);
    }
    upsertByEmail(row) {
      return upsert(Member, this.db, row, { key: ['email'] });
    }
    slow() {
      return exec(this.db, SQL.slow);
    }
    transact(work) {
      return transact(this.db, (tx) => work(new Calls(tx)));
    }
  }
  const hasOptions = Object.keys(options).length > 0;
  return new Calls(hasOptions ? createPool(poolConfig(url), options) : new pg.Pool(poolConfig(url)));
}

export const clients = {
  pgstruct: { label: 'pgstruct', connect: pgstructClient },
  pg: { label: 'pg', connect: pgClient },
  'pgstruct-tuned': {
    label: 'pgstruct (prepare, multiplex)',
    connect: (url, setup) => pgstructClient(url, { ...setup, prepare: true, multiplex: true }),
  },
  postgres: { label: 'postgres.js', connect: postgresClient },
  'pg-named': { label: 'pg (named statement)', connect: (url, setup) => pgClient(url, { ...setup, named: true }) },
};
