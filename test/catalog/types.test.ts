import oldest from 'pg-oldest';
import { selectValue, transact } from 'pgstruct';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { needsPgBouncer, useDatabase } from '../support/database.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { connect, queryOnly, twice } from '../support/routes.js';
import { queryOnce } from '../support/scratch.js';
import { type Server, startServer } from '../support/server.js';

const { pool, url } = useDatabase();

test('an OID past 2^31 works on the oldest pg', async () => {
  await pool.query(`CREATE TYPE big AS ENUM ('x'); UPDATE pg_enum SET enumtypid = 3000000000 WHERE enumtypid = 'big'::regtype;
    UPDATE pg_type SET oid = 3000000000 WHERE typname = 'big'`);
  const client = await connect(url, {}, oldest.Client);
  for (const db of [client, queryOnly(client)]) {
    expect(await twice(() => selectValue(db, 'SELECT $1::big', ['x']))).toEqual(['x', 'x']);
  }
});

describe('a connection that is moved to a server with other types under the same OIDs', () => {
  const BASES = ['text', 'int', 'jsonb'];
  let servers: Server[];
  beforeAll(async () => {
    servers = await Promise.all(BASES.map(() => startServer()));
    const { password } = new URL(servers[0].url);
    for (const [at, server] of servers.entries()) {
      await queryOnce(server.url, `CREATE DOMAIN d AS ${BASES[at]}; ALTER USER postgres PASSWORD '${password}'`);
    }
  });
  afterAll(() => Promise.all(servers.map((server) => server.stop())));
  const urlOf = (at) => Object.assign(new URL(servers[0].url), { port: servers[at].port }).href;

  /** `moveTo(at)` sends the connection to the server for `BASES[at]`. */
  async function expectEachServersTypes(db, moveTo) {
    const oids = new Set();
    let fresh = 0;
    const calls = [
      [(on) => selectValue(on, `SELECT '{7}'::d[]`), [['7'], [7], [7]]],
      [(on) => selectValue(on, `SELECT '{7}'::d[] -- ${fresh++}`), [['7'], [7], [7]]],
      [(on) => selectValue(on, 'SELECT $1::d::text', ['7']), ['7', '7', '"7"']],
    ];
    for (const [call, expected] of calls) {
      for (const run of [call, (on) => transact(on, call)]) {
        for (const at of [0, 1, 2]) {
          await moveTo(at);
          for (let runs = 0; runs < 12; runs++) expect(await run(db)).toEqual(expected[at]);
          oids.add(await selectValue(db, `SELECT 'd'::regtype::oid`));
        }
      }
    }
    expect(oids.size).toBe(1);
  }

  test('by a wrapper', async () => {
    const clients = await Promise.all(BASES.map((_, at) => connect(urlOf(at))));
    let current = 0;
    await expectEachServersTypes({ query: (config) => clients[current].query(config) }, (at) => {
      current = at;
    });
  });

  test('by PgBouncer', async (context) => {
    needsPgBouncer(context);
    const bouncer = await startPgBouncer('/usr/sbin/pgbouncer', servers[0]);
    onTestFinished(bouncer.stop);
    await expectEachServersTypes(await connect(bouncer.url), (at) => bouncer.repoint(servers[at]));
  });
});
