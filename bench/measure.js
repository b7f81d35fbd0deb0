import { fork } from 'node:child_process';
import { once } from 'node:events';

/** The heap limit of the memory run, in MiB. */
export const HEAP_LIMIT = 64;

/** A contender that no target names gets no more rounds than this, which keeps a full run short. */
const ROUNDS_WITHOUT_TARGET = 3;
const WARM_UP_ROWS = 20_000;

/** A job whose rounds are short gets three times as many, unless it is only being tried. */
export const roundsFor = (isShort, rounds) => (isShort && rounds > 1 ? 3 * rounds : rounds);

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Starts a plain Node process, with no loader. `ask` rejects if it dies. */
export async function startWorker(file, title, details, flags = []) {
  const child = fork(new URL(file, import.meta.url), [JSON.stringify(details)], {
    execArgv: flags,
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  const exited = once(child, 'exit');
  const died = exited.then(([status, signal]) => Promise.reject(new Error(`${title} failed (${signal ?? status}).`)));
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  await answer();
  return {
    ask(message) {
      child.send(message);
      return answer();
    },
    stop() {
      child.disconnect();
      return exited;
    },
  };
}

/** Each runner, `rounds` times. Backwards in every other round, so that nobody always follows the same neighbour. */
export function* inTurns(runners) {
  for (let round = 0; runners.some(({ rounds }) => round < rounds); round++)
    yield* (round % 2 ? runners.toReversed() : runners).filter(({ rounds }) => round < rounds);
}

/** Runs a job's contenders in turn, round after round. Gives each one's rows a second: `rounds`, and their `median`. */
export async function measureJob(job, { url, tables, rounds, profile }) {
  await tables.load(job.dataset, job.partitions);
  const writes = job.operation === 'insert' || job.operation === 'upsert';

  async function runRound({ contender, worker }, message) {
    if (writes) await tables.reset(job.operation === 'upsert' ? message.rows : 0);
    const { time } = await worker.ask(message);
    if (writes) await tables.verify(message.rows).catch((cause) => Promise.reject(new Error(contender, { cause })));
    return (message.rows / time) * 1000;
  }

  const runners = [];
  for (const contender of job.contenders) {
    const worker = await startWorker('worker.js', contender, { url, job, contender }, ['--expose-gc']);
    const hasTarget = job.targets.some(({ ours, peer }) => contender === ours || contender === peer);
    const runner = {
      contender,
      worker,
      rates: [],
      rows: job.onAFifth.includes(contender) ? job.rows / 5 : job.rows,
      rounds: hasTarget ? roundsFor(job.isShort, rounds) : Math.min(rounds, ROUNDS_WITHOUT_TARGET),
    };
    await runRound(runner, { rows: Math.min(runner.rows, WARM_UP_ROWS), warmUp: true });
    runners.push(runner);
  }

  for (const runner of inTurns(runners)) runner.rates.push(await runRound(runner, { rows: runner.rows }));

  for (const runner of runners) {
    if (profile && runner.contender.startsWith('pgstruct')) {
      await runRound(runner, { rows: job.rows, profile: `${job.id}-${runner.contender}` });
    }
    await runner.worker.stop();
  }
  return Object.fromEntries(
    runners.map(({ contender, rows, rates }) => [contender, { rows, rounds: rates, median: median(rates) }]),
  );
}

/** Gives `{ rows, copyUpsert, stream, peakMiB }` for a tenth of `rows` (a median), and for all of them (run once). */
export async function measureMemory(rows, { url, tables, rounds, profile }) {
  await tables.load('people');
  const worker = await startWorker('memory-worker.js', 'The memory run', { url }, [
    `--max-old-space-size=${HEAP_LIMIT}`,
  ]);

  async function measure(rows, times, profile) {
    const runs = [];
    while (runs.length < times) {
      await tables.reset();
      runs.push(await worker.ask({ rows, profile }));
    }
    const medianOf = (key) => median(runs.map((run) => run[key]));
    return { rows, copyUpsert: medianOf('copyUpsert'), stream: medianOf('stream'), peakMiB: runs.at(-1).peakMiB };
  }

  await measure(Math.min(rows / 10, WARM_UP_ROWS), 1);
  const sizes = [await measure(rows / 10, Math.min(rounds, ROUNDS_WITHOUT_TARGET)), await measure(rows, 1)];
  if (profile) await measure(rows / 10, 1, 'memory');
  await worker.stop();
  await tables.reset();
  return sizes;
}
