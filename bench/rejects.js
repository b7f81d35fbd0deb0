// What onReject costs: `npx tsx bench/rejects.js [rows] [rounds]`.
import pg from 'pg';
import { copyInsert, copyUpsert } from 'pgstruct';
import { startServer } from '../test/support/server.ts';

const [rows = 200_000, rounds = 3] = process.argv.slice(2).map(Number);

/** Refused by an encoder, the server's parser, NOT NULL, CHECK, a foreign key and a unique index. */
const FAULTS = [{ amount: 1.5 }, { day: 'soon' }, { name: null }, { amount: -1 }, { shop: 0 }, { email: 'taken' }];
const DAY = new Date('2024-01-01T00:00:00Z');

function* source(every) {
  for (let id = 1; id <= rows; id++) {
    const row = {
      id,
      email: `${id}@example.com`,
      name: `Name ${id}`,
      amount: id % 1000,
      shop: 1 + (id % 50),
      day: DAY,
    };
    yield id % every === 0 ? Object.assign(row, FAULTS[(id / every) % FAULTS.length]) : row;
  }
}

const onReject = () => {};
const CASES = [
  ['without the option', Infinity, {}],
  ['no bad row', Infinity, { onReject }],
  ['1% bad', 100, { onReject }],
  ['all bad', 1, { onReject }],
];

const server = await startServer();
const pool = new pg.Pool({ connectionString: server.url });

async function time(write, every, options) {
  await pool.query(`DROP TABLE IF EXISTS target;
    CREATE TABLE target (id int PRIMARY KEY, email text UNIQUE, name text NOT NULL, amount int CHECK (amount >= 0),
      shop int REFERENCES shops, day timestamptz);
    INSERT INTO target VALUES (0, 'taken', '')`);
  const started = performance.now();
  const { inserted, rejected = 0 } = await write('target', pool, source(every), options);
  if (rejected !== Math.floor(rows / every) || inserted + rejected !== rows) throw new Error('The counts are wrong.');
  return performance.now() - started;
}

try {
  await pool.query('CREATE TABLE shops (id int PRIMARY KEY); INSERT INTO shops SELECT generate_series(1, 50)');
  for (const write of [copyUpsert, copyInsert]) {
    const times = CASES.map(() => []);
    for (let round = 0; round < rounds; round++) {
      for (const [at, [, every, options]] of CASES.entries()) times[at].push(await time(write, every, options));
    }
    const medians = times.map((each) => each.sort((a, b) => a - b)[Math.floor(rounds / 2)]);
    for (const [at, [name]] of CASES.entries()) {
      console.log(`${write.name}, ${name}: ${Math.round(medians[at])} ms, ${(medians[at] / medians[0]).toFixed(2)}x`);
    }
  }
} finally {
  await pool.end();
  await server.stop();
}
