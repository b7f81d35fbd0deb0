// The process of one contender in one job. Each message asks for a round, and is answered with its time.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { contenders } from './contenders/index.js';
import { datasets, generate } from './datasets.js';
import { profiled } from './profile.js';

const { url, job, contender } = JSON.parse(process.argv[2]);
const { module, options = {} } = contenders[contender];
const dataset = { ...datasets[job.dataset], ...(options.plainJson && { jsonClass: false }) };
const names = Object.keys(dataset.columns);
const db = await (await import(`./contenders/${module}.js`)).connect(url, dataset, options);

function checkRow(row, id) {
  const expected = dataset.row(id);
  if (db.classes) assert.equal(row.constructor, db.classes.row);
  for (const name of names) {
    if (row[name] === expected[name]) continue;
    if (db.classes && dataset.columns[name] === 'jsonb')
      Object.setPrototypeOf(expected[name], db.classes.json.prototype);
    if (!isDeepStrictEqual(comparable(row[name]), comparable(expected[name]))) {
      assert.fail(`${contender} gave a wrong ${name} in row ${id}.`);
    }
  }
}

const comparable = (value) => (value?.toEwkt ? value.toEwkt() : value);

function checkRows(rows, from) {
  if (!db.countsOnly) for (const [index, row] of rows.entries()) checkRow(row, from + index);
}

/** Gives the work to time, and a check for afterwards. `thorough` checks each result in full, on the clock. */
function reading(rows, perCall, thorough) {
  let last;
  return {
    async work() {
      for (let from = 0; from < rows; from += perCall) {
        const to = Math.min(from + perCall, rows);
        last = { from, rows: job.operation === 'one' ? [await db.one(from)] : await db.range(from, to) };
        assert.ok(last.rows.length === to - from && (db.countsOnly || last.rows[0].id === from));
        if (thorough) checkRows(last.rows, from);
      }
    },
    check: () => checkRows(last.rows, last.from),
  };
}

let input = [];

async function writing(rows, perCall) {
  if (input.length !== rows) {
    input = [...generate(dataset, rows)];
    if (db.classes && dataset.jsonClass)
      for (const row of input) row.prefs = Object.assign(new db.classes.json(), row.prefs);
    await db.beforeClock?.(rows);
  }
  const calls = [];
  for (let from = 0; from < rows; from += perCall) calls.push(input.slice(from, from + perCall));
  return {
    async work() {
      for (const call of calls) await db[job.operation](call);
    },
  };
}

process.on('message', async ({ rows, warmUp, profile }) => {
  const plan = job.operation === 'range' || job.operation === 'one' ? reading : writing;
  const { work, check } = await plan(rows, job.perCall, warmUp);
  // A round of one call leaves all of its rows behind. Small calls leave little, and a forced collection would only
  // discard their optimized code, which no running service suffers every few thousand calls.
  if (job.perCall >= rows) globalThis.gc();
  const time = await profiled(profile, work);
  check?.();
  process.send({ time });
});
process.on('disconnect', () => process.exit());
process.send('ready');
