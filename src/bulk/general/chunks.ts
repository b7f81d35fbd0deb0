// Writes rows that are in memory, as parameters.
import { setImmediate } from 'node:timers/promises';
import { isDivisible } from '../plan/plan.js';
import { CHUNK_BYTES, encodeChunk } from '../rows/parameters.js';
import { type Rows, SHORT } from '../rows/rows.js';
import { Shapes } from '../rows/shapes.js';
import type { Source } from '../rows/source.js';
import { memoryBatch, writeRange } from './batch.js';
import { writeInOrder } from './in-order.js';
import { type Job, writeSource } from './job.js';
import { locateError } from './locate-error.js';
import { rowLimit } from './sql/steps.js';
import { Staging } from './staging.js';

/** Sends `first` and the chunks after it, encoding each while the server works on the one before. */
async function sendChunks(
  { report }: Job,
  first: Source,
  total: number,
  encode: (from: number) => Source,
  send: (chunk: Source) => Promise<unknown>,
): Promise<void> {
  for (let chunk: Source | undefined = first; chunk !== undefined; ) {
    const end: number = chunk.to;
    const [sent, next] = await Promise.allSettled([
      send(chunk),
      end < total ? setImmediate(end).then(encode) : undefined,
    ]);
    if (sent.status === 'rejected') throw sent.reason;
    if (next.status === 'rejected') throw next.reason;
    report(end, 'sending');
    chunk = next.value as Source | undefined;
  }
}

/** Encodes the rows from `from` on, as many as one statement should take. */
export function chunkOf(
  { session, plan }: Pick<Job, 'session' | 'plan'>,
  rows: Rows,
  from: number,
  shapes = new Shapes(plan),
): Source {
  let maxBytes = rows.length <= SHORT.rows ? SHORT.bytes : CHUNK_BYTES;
  if (!isDivisible(plan) && !plan.table.canMakeTemporaryTables) maxBytes = Number.POSITIVE_INFINITY;
  return encodeChunk(plan, rows, { from, to: rows.length, maxBytes, binary: session.speaksProtocol, shapes });
}

/** Writes the rows from `from` on, which are one part of a stream, by a plan that `isDivisible`. */
export async function writePart(job: Job, rows: Rows, from: number): Promise<void> {
  const batch = { ...memoryBatch(rows), from };
  try {
    job.counter.absorb(await job.session.atomically(() => writeRange(job, batch, batch, 'look up')));
  } catch (error) {
    if (!job.tentative) await locateError(job.session, job.plan, error, batch, job.unit);
    throw error;
  }
  job.report(rows.length, 'sending');
}

/** Writes all rows, of which `first` is the first chunk, and reports them to the job's counter. */
export async function writeChunks(job: Job, rows: Rows, first: Source): Promise<void> {
  const { session, plan, counter } = job;
  const isWhole = first.to === rows.length && !plan.options.deleteMissing;
  if (isWhole || isDivisible(plan)) {
    const send = async (chunk: Source): Promise<void> => {
      if (!rowLimit(plan, chunk)) counter.absorb(await writeSource(job, chunk, 'propose'));
      else if (isWhole) await writeInOrder(job, memoryBatch(rows, chunk));
      else counter.absorb(await writeRange(job, memoryBatch(rows), chunk, 'look up'));
    };
    return sendChunks(job, first, rows.length, (from) => chunkOf(job, rows, from), send);
  }
  const staging = new Staging(job, 0, first.shapes);
  await session.script(staging.createSql);
  const stage = (chunk: Source) => session.batch([staging.insertStep(chunk)]);
  await sendChunks(job, first, rows.length, (from) => chunkOf(job, rows, from, staging.shapes), stage);
  await staging.merge(rows.length);
}
