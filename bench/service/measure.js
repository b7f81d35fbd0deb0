// Many callers on a few connections, on loopback and across a delay.
import assert from 'node:assert/strict';
import pg from 'pg';
import { copyInto, textChunks } from '../copy.js';
import { datasets } from '../datasets.js';
import { inTurns, median, startWorker } from '../measure.js';
import { account, jobs, RECENT_ROWS, TABLES } from './jobs.js';

/** Each round has a negative number of its own, which no row holds before that round writes it. */
let lastMark = 0;

async function measureJob(id, contenderIds, { url, admin, accounts, rounds, milliseconds, profile }) {
  // Only here, since a TRUNCATE makes every contender plan or describe again, which no service does five times a second.
  await admin.query('TRUNCATE entry RESTART IDENTITY');
  let before = 0;

  const { inserts, updates } = jobs[id];
  const countOf = async (rows, value) =>
    (await admin.query(`SELECT count(*)::int FROM ${rows}`, [value])).rows[0].count;

  async function runRound({ contender, worker }, message) {
    const mark = --lastMark;
    const figures = await worker.ask({ ...message, mark });
    if (inserts) {
      const stored = await countOf('entry WHERE id > $1', before);
      assert.equal(stored, inserts * figures.calls, `${contender} has not stored the rows of each call.`);
      before += stored;
    }
    if (updates) {
      // The callers visit every row once before they come back to any.
      const expected = Math.min(figures.calls, accounts - RECENT_ROWS);
      const marked = await countOf(`${updates} WHERE visits = $1`, mark);
      assert.equal(marked, expected, `${contender} has not updated a row in each call.`);
    }
    return figures;
  }

  const runners = [];
  for (const contender of contenderIds) {
    const worker = await startWorker('service/worker.js', contender, { url, job: id, contender, accounts });
    runners.push({ contender, worker, rounds, figures: [] });
    await runRound(runners.at(-1), { milliseconds, warmUp: true });
    await runRound(runners.at(-1), { milliseconds: 10 * milliseconds });
  }
  for (const runner of inTurns(runners)) runner.figures.push(await runRound(runner, { milliseconds }));
  for (const runner of runners) {
    if (profile && runner.contender.startsWith('pgstruct'))
      await runRound(runner, { milliseconds: 3000, profile: `${id}-${runner.contender}` });
    await runner.worker.stop();
  }
  const summary = (figures) => {
    const all = (key) => figures.map((each) => each[key]);
    return { rounds: all('rate'), median: median(all('rate')), p50: median(all('p50')), p99: median(all('p99')) };
  };
  return Object.fromEntries(runners.map(({ contender, figures }) => [contender, summary(figures)]));
}

/**
 * Gives `{ id, route, rates }` for each job on loopback, and again across the delay for the jobs in `settings.delayed`.
 * `rates` has each contender's calls a second, and latencies.
 */
export async function measureService(ids, contenderIds, settings) {
  const admin = new pg.Client(settings.url);
  await admin.connect();
  await admin.query(TABLES);
  const rows = Array.from({ length: settings.accounts }, (_, id) => account(id));
  await copyInto(admin, 'account', 'text', textChunks(datasets.people, rows));
  await admin.query('INSERT INTO member TABLE account');
  await admin.query('VACUUM (FREEZE, ANALYZE) account, member');
  const proxy = await startWorker('service/delay.js', 'The proxy', { url: settings.url });
  const urls = { loopback: settings.url, '+1 ms': await proxy.ask('url') };
  const results = [];
  for (const id of ids) {
    for (const route of settings.delayed.includes(id) ? Object.keys(urls) : ['loopback'])
      results.push({ id, route, rates: await measureJob(id, contenderIds, { ...settings, admin, url: urls[route] }) });
  }
  await proxy.stop();
  await admin.query('DROP TABLE account, member, entry');
  await admin.end();
  return results;
}
