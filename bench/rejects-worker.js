// Times loads with and without bad rows, in the order given, under the heap limit that it was started with.
import assert from 'node:assert/strict';
import pg from 'pg';
import { copyInsert, copyUpsert } from '../dist/index.js';

const { url, loads } = JSON.parse(process.argv[2]);

/** Refused by an encoder, the server's parser, NOT NULL and CHECK. */
const FAULTS = [{ amount: 1.5 }, { day: 'soon' }, { name: null }, { amount: -1 }];
const COLUMNS = 'id int PRIMARY KEY, name text NOT NULL, amount int CHECK (amount >= 0), day timestamptz';
const TABLES = {
  // The less a table has to check, the more shows of what onReject adds.
  lean: { sql: `${COLUMNS}, email text, shop int`, faults: FAULTS },
  checked: { sql: `${COLUMNS}, email text, shop int`, faults: [{ amount: -1 }] },
  linked: {
    sql: `${COLUMNS}, email text UNIQUE, shop int REFERENCES reject_shops`,
    faults: [...FAULTS, { shop: 0 }, { email: 'taken' }, { email: '1@example.com' }],
  },
};
const CALLS = { copyInsert, copyUpsert };
const DAY = new Date('2024-01-01T00:00:00Z');

function* source(rows, every, faults, bytes = 0) {
  for (let id = 1; id <= rows; id++) {
    const row = {
      id,
      name: `Name ${id}`.padEnd(bytes, `${id} `),
      amount: id % 1000,
      day: DAY,
      email: `${id}@example.com`,
      shop: 1 + (id % 50),
    };
    yield id % every === 0 ? Object.assign(row, faults[(id / every) % faults.length]) : row;
  }
}

const client = new pg.Client(url);
await client.connect();

/** Every `every`th row is bad, and none if that is 0. With `bytes`, each row's name is that long. */
async function timed({ call, table, rows, every, rejecting, bytes }) {
  const { sql, faults } = TABLES[table];
  await client.query(`DROP TABLE IF EXISTS reject_target; CREATE TABLE reject_target (${sql});
    INSERT INTO reject_target (id, name, email) VALUES (0, '', 'taken'), (-1, '', ${every === 1 ? `'1@example.com'` : 'NULL'})`);
  await client.query('CHECKPOINT');
  const seen = { count: 0, sum: 0 };
  const onReject = ({ row }) => {
    seen.count++;
    seen.sum += row.id;
  };
  const start = performance.now();
  await CALLS[call]('reject_target', client, source(rows, every, faults, bytes), rejecting ? { onReject } : {});
  const seconds = (performance.now() - start) / 1000;

  const bad = every && Math.floor(rows / every);
  assert.deepEqual(seen, { count: bad, sum: (every * bad * (bad + 1)) / 2 });
  const stored = await client.query(
    'SELECT count(*)::int, coalesce(sum(id), 0)::float8 AS sum FROM reject_target WHERE id > 0',
  );
  assert.deepEqual(stored.rows, [{ count: rows - bad, sum: (rows * (rows + 1)) / 2 - seen.sum }]);
  return { seconds, peakMiB: process.resourceUsage().maxRSS / 1024 };
}

try {
  await client.query(`CREATE TABLE reject_shops (id int PRIMARY KEY);
    INSERT INTO reject_shops SELECT generate_series(1, 50); ANALYZE reject_shops`);
  const results = [];
  for (const load of loads) results.push(await timed(load));
  console.log(JSON.stringify(results));
} finally {
  await client.query('DROP TABLE IF EXISTS reject_target, reject_shops');
  await client.end();
}
