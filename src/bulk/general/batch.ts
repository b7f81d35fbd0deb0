import { mindsDuplicates } from '../plan/plan.js';
import { CHUNK_BYTES, encodeChunk } from '../rows/parameters.js';
import type { Rows } from '../rows/rows.js';
import { Shapes } from '../rows/shapes.js';
import type { Source } from '../rows/source.js';
import { type Job, runSteps, writeSource } from './job.js';
import { RowCounter } from './row-counter.js';
import { duplicateCheck } from './sql/checks.js';
import { droppedStep, rowLimit, type UpsertForm } from './sql/steps.js';

/** The rows from `from` up to `to`. */
export type Range = { readonly from: number; readonly to: number };

/** The rows of a write, in memory or in a staging table, of which any range can be written, and written again. */
export interface Batch extends Range {
  /** Finds the dropped duplicates, and leaves them out of all later parts. A rollback undoes that. */
  settle(job: Job): Promise<void>;
  /** Gives the rows from `from` up to `to`, or fewer if one statement cannot take them all. */
  part(job: Job, from: number, to: number): Promise<Source>;
  /** The row's cells as the server's text; `undefined` for one that is not given. */
  texts(job: Job, rowIndex: number): Promise<(string | null | undefined)[]>;
}

/** Finds the dropped duplicates among all rows of a write, and reports them to the job's counter. */
export async function findDropped(job: Job, whole: Source): Promise<void> {
  const { plan } = job;
  if (plan.key === undefined || !mindsDuplicates(plan)) return;
  const step = (plan.options.duplicates === 'error' ? duplicateCheck : droppedStep)(plan, plan.key, whole);
  job.counter.absorb(await runSteps(job, [step]));
}

/** A batch of rows in memory. If they do not fit in the one source `whole`, they must have no duplicates to drop. */
export function memoryBatch(rows: Rows, whole?: Source): Batch {
  let dropped: ReadonlyMap<number, number> | undefined;
  return {
    from: 0,
    to: rows.length,
    async settle(job) {
      dropped = undefined;
      if (whole === undefined) return;
      await findDropped(job, whole);
      dropped = job.counter.dropped;
    },
    async part({ session, plan }, from, to) {
      const maxBytes = whole ? Number.POSITIVE_INFINITY : CHUNK_BYTES;
      const binary = session.speaksProtocol;
      return encodeChunk(plan, rows, { from, to, maxBytes, binary, shapes: new Shapes(plan), dropped });
    },
    async texts({ plan }, rowIndex) {
      const cells: unknown[] = [];
      rows.read(plan, rowIndex, cells);
      return plan.fields.map((field) => {
        const value = cells[field.index];
        return value === undefined || value === null ? value : rows.encoderOf(field).text(value);
      });
    },
  };
}

/** Writes a range of a batch whose duplicates are dropped, in as few statements as it can, and gives the counts. */
export async function writeRange(job: Job, batch: Batch, { from, to }: Range, form: UpsertForm): Promise<RowCounter> {
  const counter = new RowCounter(job.plan);
  for (let at = from, size = to - from; at < to; ) {
    const part = await batch.part(job, at, Math.min(to, at + size));
    const limit = rowLimit(job.plan, part);
    if (limit) size = limit;
    else {
      if (part.count > 0) counter.absorb(await writeSource(job, part, form));
      at = part.to;
    }
  }
  return counter;
}
