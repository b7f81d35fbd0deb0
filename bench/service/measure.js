// Many callers on a few connections, on loopback and across a delay.
import assert from 'node:assert/strict';
import pg from 'pg';
import { copyInto, textChunks } from '../copy.js';
import { datasets } from '../datasets.js';
import { inTurns, median, startWorker } from '../measure.js';
import { account, jobs, TABLES } from './jobs.js';

const ROUTES = ['loopback', '+1 ms'];

async function measureJob(id, contenderIds, { url, admin, accounts, rounds, milliseconds, profile }) {
  // Only here, since a TRUNCATE makes every contender plan or describe again, which no service does five times a second.
  await admin.query('TRUNCATE entry RESTART IDENTITY');
  let before = 0;

  async function runRound({ contender, worker }, message) {
    const figures = await worker.ask(message);
    if (jobs[id].writes) {
      const [{ stored }] = (await admin.query('SELECT count(*)::int AS stored FROM entry WHERE id > $1', [before]))
        .rows;
      assert.equal(stored, figures.calls, `${contender} has not stored a row for each call.`);
      before += stored;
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

/** Gives `{ id, route, rates }` for each job and route. `rates` has each contender's calls a second, and latencies. */
export async function measureService(ids, contenderIds, settings) {
  const admin = new pg.Client(settings.url);
  await admin.connect();
  await admin.query(TABLES);
  const rows = Array.from({ length: settings.accounts }, (_, id) => account(id));
  await copyInto(admin, 'account', 'text', textChunks(datasets.people, rows));
  await admin.query('VACUUM (FREEZE, ANALYZE) account');
  const proxy = await startWorker('service/delay.js', 'The proxy', { url: settings.url });
  const urls = [settings.url, await proxy.ask('url')];
  const results = [];
  for (const id of ids) {
    for (const [at, route] of ROUTES.entries())
      results.push({ id, route, rates: await measureJob(id, contenderIds, { ...settings, admin, url: urls[at] }) });
  }
  await proxy.stop();
  await admin.query('DROP TABLE account, entry');
  await admin.end();
  return results;
}
