// Loads rows from a generator with copyUpsert and streams them back, under the heap limit that it was started with.
import assert from 'node:assert/strict';
import { connect } from './contenders/pgstruct.js';
import { datasets, generate } from './datasets.js';
import { profiled } from './profile.js';

const { url } = JSON.parse(process.argv[2]);
const { people } = datasets;
const db = connect(url, people, {});

async function readBack(rows) {
  let seen = 0;
  let keySum = 0;
  for await (const row of db.stream()) {
    keySum += row.id;
    if (seen++ % 1009 === 0) assert.deepEqual({ ...row }, people.row(row.id));
  }
  assert.deepEqual({ seen, keySum }, { seen: rows, keySum: (rows * (rows - 1)) / 2 });
}

process.on('message', async ({ rows, profile }) => {
  const copyUpsert = await profiled(profile && `${profile}-copyUpsert`, async () => {
    assert.deepEqual(await db.upsert(generate(people, rows)), { inserted: rows, updated: 0, skipped: 0 });
  });
  const stream = await profiled(profile && `${profile}-stream`, () => readBack(rows));
  process.send({ copyUpsert, stream, peakMiB: process.resourceUsage().maxRSS / 1024 });
});
process.on('disconnect', () => process.exit());
process.send('ready');
