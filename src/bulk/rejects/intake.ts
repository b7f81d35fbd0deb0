// Takes rows into a staging table that refuses none. A cell that the server has yet to parse waits there as text.
import { valueAt } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import type { Job } from '../general/job.js';
import { keyUnreadable } from '../general/refusals.js';
import { Staging } from '../general/staging.js';
import type { Unread } from '../plan/cell-reader.js';
import { keyFieldsOf, type SentField } from '../plan/plan.js';
import { cellError } from '../rows/cell-error.js';
import { CHUNK_BYTES } from '../rows/parameters.js';
import { ORDINAL, SHAPE, textColumn } from '../rows/source.js';
import { withoutBadRows } from './find-bad-rows.js';
import { Misspelt, type Refused } from './misspelt.js';
import { parseTexts } from './parse.js';
import { BadRow, type Rejects } from './rejects.js';

/** Encodes one row, or throws a `WriteError` and leaves nothing of it behind. */
export type Put = (cells: readonly unknown[], rowIndex: number, shape: string | null) => void;

export class Intake {
  readonly staging: Staging;
  /** The fields of which some cell went as text. Whoever encodes rows adds to it. */
  readonly unparsed = new Set<SentField>();
  readonly #job: Job;
  readonly #cells: unknown[];
  readonly #keyFields: readonly SentField[];
  readonly #misspelt = new Misspelt();

  /** The job must have `rejects`. */
  constructor(job: Job) {
    this.#job = job;
    this.staging = new Staging(job, 0);
    this.#cells = job.plan.fields.map(() => undefined);
    this.#keyFields = keyFieldsOf(job.plan);
  }

  /** Hands the row to `put`. Gives a promise if `onReject` must be called, for this row or for earlier ones. */
  take(row: unknown, rowIndex: number, put: Put): Promise<void> | undefined {
    if (row instanceof BadRow) return this.#refuse({ row: row.row, rowIndex, error: row.error }, put);
    try {
      const unread = this.#job.plan.read(row, rowIndex, this.#cells);
      const held = this.#misspelt.release();
      if (held) return this.#rejectAll(held, put).then(() => this.take(row, rowIndex, put));
      this.#put(unread, rowIndex, put);
      return undefined;
    } catch (error) {
      // An unread field is a fault of the query that made the row.
      if (!(error instanceof WriteError) || error.rowIndex !== rowIndex || error.code === 'UNREAD_FIELD') throw error;
      return this.#refuse({ row, rowIndex, error }, put);
    }
  }

  /** Writes what was taken, once all `total` rows have reached the table. */
  async finish(total: number): Promise<number> {
    this.#misspelt.end();
    this.staging.to = total;
    await parseTexts(this.#job, this.staging, [...this.unparsed]);
    await this.staging.merge(total, (attempt) => withoutBadRows(this.#job, this.staging, attempt));
    return total;
  }

  #put(unread: Unread, rowIndex: number, put: Put): void {
    put(this.#cells, rowIndex, this.staging.shapes.add(this.#cells, unread, rowIndex));
  }

  #refuse(refused: Refused, put: Put): Promise<void> | undefined {
    const isKept = (this.#job.rejects as Rejects).rows !== undefined;
    return this.#misspelt.holds(refused, isKept) ? undefined : this.#reject(refused, put);
  }

  async #rejectAll(all: readonly Refused[], put: Put): Promise<void> {
    for (const refused of all) await this.#reject(refused, put);
  }

  /** For `deleteMissing`, the row's key is staged all the same. */
  #reject({ row, rowIndex, error }: Refused, put: Put): Promise<void> {
    const { plan, rejects } = this.#job;
    if (plan.options.deleteMissing) {
      const cells = this.#cells.fill(undefined);
      // In a row that is wrong as a whole, a key that seems left to its default may be misspelt or cut off.
      const isOfACell = error instanceof WriteError && error.column !== undefined;
      for (const field of this.#keyFields) {
        const value = typeof row === 'object' && row !== null ? valueAt(row, field.path) : undefined;
        const { generatedSql, defaultSql, notNull } = field.column;
        const mayBeLeftOut = generatedSql !== undefined || (isOfACell && defaultSql !== undefined);
        const isLacking = value === undefined ? !mayBeLeftOut : value === null && notNull;
        if (isLacking || `${field.name}.`.startsWith(`${error.field}.`)) throw keyUnreadable(rowIndex, error);
        cells[field.index] = value;
      }
      try {
        this.#put(undefined, rowIndex, put);
      } catch (cause) {
        throw keyUnreadable(rowIndex, cause as Error);
      }
    }
    return (rejects as Rejects).add(rowIndex, row, error);
  }
}

/** Writes rows through an intake as parameters, which any client can send. Gives their number. */
export async function takeAsParameters(job: Job, rows: Iterable<unknown>): Promise<number> {
  const { session, plan, report } = job;
  const intake = new Intake(job);
  const columns = [ORDINAL, SHAPE, ...plan.fields.map(textColumn)];
  const unnested = columns.map((_, at) => `unnest($${at + 1}::${at === 0 ? 'int8' : 'text'}[])`);
  const insert = `INSERT INTO ${intake.staging.sql} (${columns.join(', ')}) SELECT ${unnested.join(', ')}`;
  let chunk: string[][] = [];
  let bytes = 0;
  let total = 0;

  const put: Put = (cells, rowIndex, shape) => {
    const elements = plan.fields.map((field) => {
      const value = cells[field.index];
      if (value === null || value === undefined) return 'NULL';
      intake.unparsed.add(field);
      try {
        return `"${field.encoder.text(value).replace(/["\\]/g, '\\$&')}"`;
      } catch (error) {
        throw cellError(error, plan, field, rowIndex);
      }
    });
    chunk.push([String(rowIndex), shape === null ? 'NULL' : `"${shape}"`, ...elements]);
    bytes += elements.reduce((sum, element) => sum + element.length, 16);
  };
  const flush = async (): Promise<void> => {
    await session.query(
      insert,
      columns.map((_, at) => `{${chunk.map((elements) => elements[at]).join()}}`),
    );
    [chunk, bytes] = [[], 0];
    report(total, 'sending');
  };

  await session.script(intake.staging.createSql);
  for (const row of rows) {
    const rejecting = intake.take(row, total++, put);
    if (rejecting) await rejecting;
    if (bytes >= CHUNK_BYTES) await flush();
  }
  await flush();
  return intake.finish(total);
}
