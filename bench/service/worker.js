// The process of one contender in one service job. Each message asks for a round, and is answered with its figures.
import assert from 'node:assert/strict';
import { profiled } from '../profile.js';
import { clients } from './clients.js';
import { account, CALLERS, jobs, RECENT_ROWS } from './jobs.js';

const { url, job, contender, accounts } = JSON.parse(process.argv[2]);
const { call, idOf, check, beside, setup = {} } = jobs[job];
const db = await clients[contender].connect(url, setup);
const rows = Array.from({ length: accounts - RECENT_ROWS }, (_, id) => account(id));
let next = 0;

async function caller(until, latencies, mark, thorough) {
  for (let now = performance.now(); now < until; ) {
    // A prime step, so that neighbouring calls are about rows that lie apart.
    next = (next + 7919) % rows.length;
    const row = rows[next];
    const found = await call(db, row, mark);
    const started = now;
    now = performance.now();
    latencies.push(now - started);
    if (idOf) assert.ok(idOf(found) === row.id);
    if (thorough) check(found, row, mark);
  }
}

async function slowCaller(until) {
  while (performance.now() < until) await beside(db);
}

process.on('message', async ({ milliseconds, mark, warmUp, profile }) => {
  const latencies = [];
  let slow;
  const time = await profiled(profile, () => {
    const until = performance.now() + milliseconds;
    slow = beside && slowCaller(until);
    return Promise.all(Array.from({ length: CALLERS }, () => caller(until, latencies, mark, warmUp)));
  });
  await slow;
  const sorted = Float64Array.from(latencies).sort();
  const at = (share) => sorted[Math.floor(share * sorted.length)];
  process.send({ calls: sorted.length, rate: (sorted.length / time) * 1000, p50: at(0.5), p99: at(0.99) });
});
process.on('disconnect', () => process.exit());
process.send('ready');
