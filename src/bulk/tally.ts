import { tableLabel } from '../catalog/index.js';
import type { Session } from '../connection/index.js';
import { ScanError, WriteError } from '../errors.js';
import { scanText } from '../scan/index.js';
import type { ResultColumn, TextResult, TextRow } from '../wire/index.js';
import { identityGiven } from './cell-reader.js';
import { needsOverride, type SentField, type WritePlan } from './plan.js';
import type { WriteRequest } from './request.js';
import type { RowEvent, Step } from './step.js';
import type { Counts, Outcome } from './types.js';

/** Any write's result, before the public types narrow it. */
export type AnyResult = (Counts | { deleted: number }) & { rows?: (object | undefined)[]; outcomes?: Outcome[] };

/** The result of a write of no rows. */
export function emptyResult({ action, options }: WriteRequest): AnyResult {
  if (action === 'delete') return { deleted: 0, ...(options.returning ? { rows: [] } : {}) };
  return { inserted: 0, updated: 0, skipped: 0, ...(options.returning ? { rows: [], outcomes: [] } : {}) };
}

/** The error for returned rows that cannot be lined up with the input. */
export function unalignable(plan: WritePlan, rowIndex?: number): WriteError {
  return new WriteError(
    'ROWS_NOT_MATCHED',
    `The rows that "${tableLabel(plan.table)}" returned cannot be matched to the input rows for certain.\n` +
      'Write without returning, or see which rule, trigger or policy multiplies, rekeys or hides them.',
    { rowIndex },
  );
}

function failure(plan: WritePlan, event: RowEvent, rowIndex: number): WriteError {
  if (event === 'identity given') {
    return identityGiven(
      plan.owner,
      plan.fields.find((each) => needsOverride(each, plan.options)) as SentField,
      rowIndex,
    );
  }
  const table = tableLabel(plan.table);
  const fields = plan.key?.fields ?? [];
  const details = { rowIndex, field: fields.length === 1 ? fields[0] : undefined };
  if (event === 'several matches') {
    const message = `The key (${fields.join(', ')}) of row ${rowIndex} matches more than one row of "${table}".`;
    return new WriteError('KEY_NOT_UNIQUE', `${message}\nChoose a key that identifies one row.`, details);
  }
  return new WriteError(
    'DEFAULT_KEY_TAKEN',
    `Row ${rowIndex} left its key (${fields.join(', ')}) to the default, which gave one that "${table}" already has.\n` +
      'If a sequence has fallen behind the stored keys, move it on with setval.',
    details,
  );
}

/** The scan counts only the rows that came back, and the caller counts the input. */
function atInputRow(error: unknown, indexes: readonly number[]): unknown {
  if (!(error instanceof ScanError) || error.rowIndex === undefined) return error;
  const { code, message, field, column, cause } = error;
  const rowIndex = indexes[error.rowIndex];
  const moved = message.replace(`in row ${error.rowIndex}:`, `in row ${rowIndex}:`);
  return new ScanError(code, moved, { rowIndex, field, column, cause });
}

/** Adds up what a write's statements report, by input row where rows are returned. */
export class Tally {
  readonly counts = { inserted: 0, updated: 0, deleted: 0 };
  readonly #plan: WritePlan;
  readonly #stored = new Map<number, TextRow>();
  readonly #outcomes = new Map<number, RowEvent>();
  #columns: readonly ResultColumn[] = [];

  constructor(plan: WritePlan) {
    this.#plan = plan;
  }

  /** Throws a `WriteError` if the step reports a row that must not be written so. */
  add(step: Step, result: TextResult): void {
    if (this.#plan.returning === undefined) {
      if (step.event) this.#count(step.event, result.rowCount, 0);
      for (const [index, count, event] of result.rows) this.#count(event as RowEvent, Number(count), Number(index));
      return;
    }
    for (const row of result.rows) this.#count(step.event ?? (row.at(-1) as RowEvent), 1, Number(row[0]));
    for (const row of result.rows) this.#outcomes.set(Number(row[0]), step.event ?? (row.at(-1) as RowEvent));
    this.addStored(result);
  }

  /** Takes rows that begin with a row index and go on with the returned columns. */
  addStored({ rows, columns }: TextResult): void {
    const end = 1 + (this.#plan.returning?.length ?? 0);
    this.#columns = columns.slice(1, end);
    for (const row of rows) {
      const rowIndex = Number(row[0]);
      if (!row[0] || this.#stored.has(rowIndex)) throw unalignable(this.#plan, rowIndex);
      this.#stored.set(rowIndex, row.slice(1, end));
    }
  }

  hasStored(rowIndex: number): boolean {
    return this.#stored.has(rowIndex);
  }

  /** Gives a row that lost to a duplicate the stored row of its winner. */
  shareStored(loser: number, winner: number): void {
    const row = this.#stored.get(winner);
    if (row) this.#stored.set(loser, row);
  }

  /** The result for `total` input rows. Call it before the commit: a returned value may not fit its field. */
  async finish(session: Session, request: WriteRequest, total: number): Promise<AnyResult> {
    const { inserted, updated, deleted } = this.counts;
    const { action, returning } = this.#plan;
    const counts = action === 'delete' ? { deleted } : { inserted, updated, skipped: total - inserted - updated };
    if (returning === undefined) return counts;

    const indexes = [...this.#stored.keys()].sort((a, b) => a - b);
    if (indexes.some((index) => !(index < total))) throw unalignable(this.#plan);
    const columns = this.#columns.map((column, i) => ({ ...column, name: returning[i]?.column.name as string }));
    const texts = indexes.map((index) => this.#stored.get(index) as TextRow);
    const scanning =
      texts.length === 0 ? Promise.resolve([]) : scanText(session, request.mapping?.target, columns, texts);
    const scanned = await scanning.catch((error) => Promise.reject(atInputRow(error, indexes)));
    const rows = new Array<object | undefined>(total).fill(undefined);
    for (const [position, index] of indexes.entries()) rows[index] = scanned[position];
    if (action === 'delete') return { ...counts, rows };
    return { ...counts, rows, outcomes: rows.map((_, index) => (this.#outcomes.get(index) ?? 'skipped') as Outcome) };
  }

  #count(event: RowEvent, count: number, rowIndex: number): void {
    if (event !== 'inserted' && event !== 'updated' && event !== 'deleted') throw failure(this.#plan, event, rowIndex);
    this.counts[event] += count;
  }
}
