import { checkSetting } from '../../connection/index.js';
import { ScanError } from '../../errors.js';
import { scanText } from '../../scan/index.js';
import { hasTextFloats } from '../../statement/index.js';
import type { TextResult, TextRow } from '../../wire/index.js';
import type { Details, WriteRequest } from '../options.js';
import type { WritePlan } from '../plan/plan.js';
import type { AnyResult } from '../result.js';
import type { Outcome } from '../types.js';
import { cascadedBack, unalignable } from './refusals.js';
import type { RowEvent, Step } from './sql/step.js';

/** What a write knows of the rows that `onReject` has taken out of it. */
export interface RejectedRows {
  readonly count: number;
  has(rowIndex: number): boolean;
  /** Whether this error came out of `onReject`, and so says nothing of the write. */
  threw(error: unknown): boolean;
  /** The statement that takes them out of a table of the first `total` rows, if there are any. */
  removalSteps(table: string, total: number): Step[];
}

/** A scan error's row index counts the returned rows. The caller needs the index in the input. */
function atInputRow(error: unknown, indexes: readonly number[]): unknown {
  if (!(error instanceof ScanError) || error.rowIndex === undefined) return error;
  const { code, message, field, column, cause } = error;
  const rowIndex = indexes[error.rowIndex];
  const moved = message.replace(`in row ${error.rowIndex}:`, `in row ${rowIndex}:`);
  return new ScanError(code, moved, { rowIndex, field, column, cause });
}

/** Adds up what a write's statements report, by input row where rows are returned. */
export class RowCounter {
  readonly counts = { inserted: 0, updated: 0, deleted: 0, found: 0, duplicates: 0 };
  /** What a sync's deletion did beside deleting its own rows. */
  cascaded: Details['cascaded'] = [];
  /** For each dropped duplicate, the index of the row that was kept in its place. */
  readonly dropped = new Map<number, number>();
  readonly #plan: WritePlan;
  readonly #stored = new Map<number, { readonly event: RowEvent; readonly cells: TextRow }>();

  constructor(plan: WritePlan) {
    this.#plan = plan;
  }

  /** Takes the answer to each step. */
  add(steps: readonly Step[], results: readonly TextResult[]): this {
    let before: readonly TextRow[] = [];
    for (const [at, { gives }] of steps.entries()) {
      if (gives === undefined) continue;
      const { rows, rowCount } = results[at] as TextResult;
      if (gives === 'dropped')
        for (const [duplicate, winner] of rows) this.dropped.set(Number(duplicate), Number(winner));
      else if (gives === 'duplicates') this.counts.duplicates += rowCount;
      else if (gives === 'changes before') before = rows;
      else if (gives === 'changes after') this.#addCascades(before, rows);
      else if (gives === 'missing') this.counts.deleted += Number(rows[0]?.[0]);
      else if (this.#plan.returning)
        for (const row of rows) this.#addRow(gives === 'events' ? (row.at(-1) as RowEvent) : gives, row);
      else if (gives !== 'events') this.counts[gives] += rowCount;
      else for (const [count, event] of rows) this.counts[event as RowEvent] += Number(count);
    }
    return this;
  }

  /** Adds the counts of other rows. Call it only once those rows will not be rolled back. */
  absorb(other: RowCounter): void {
    for (const event of ['inserted', 'updated', 'deleted', 'duplicates'] as const)
      this.counts[event] += other.counts[event];
    this.cascaded = [...this.cascaded, ...other.cascaded];
    for (const [duplicate, winner] of other.dropped) this.dropped.set(duplicate, winner);
    for (const [rowIndex, row] of other.#stored) this.#stored.set(rowIndex, row);
  }

  /** The number of input rows for which a stored row was returned. */
  get returned(): number {
    return this.#stored.size;
  }

  /** The result for `total` input rows. It throws if a returned value does not fit its field. */
  finish(request: WriteRequest, total: number, floatDigits: string | undefined, rejects?: RejectedRows): AnyResult {
    const { inserted, updated, deleted } = this.counts;
    const { action, options, returning } = this.#plan;
    const skipped = total - inserted - updated - (rejects?.count ?? 0);
    const counts: AnyResult = action === 'delete' ? { deleted } : { inserted, updated, skipped };
    if (rejects) counts.rejected = rejects.count;
    if (options.deleteMissing) counts.deleted = deleted;
    request.onDetails?.({ duplicates: Math.max(this.counts.duplicates, this.dropped.size), cascaded: this.cascaded });
    if (returning === undefined) return counts;

    const stored = new Array<TextRow | undefined>(total).fill(undefined);
    const outcomes = new Array<Outcome | 'rejected'>(total).fill('skipped');
    if (rejects)
      for (let rowIndex = 0; rowIndex < total; rowIndex++) if (rejects.has(rowIndex)) outcomes[rowIndex] = 'rejected';
    for (const [rowIndex, { event, cells }] of this.#stored) {
      if (!(rowIndex < total)) throw unalignable(this.#plan);
      stored[rowIndex] = cells;
      if (event === 'inserted' || event === 'updated') outcomes[rowIndex] = event;
    }
    // A row that was kept may be dropped later, once a trigger has rewritten its key.
    if (action === 'upsert')
      for (const [duplicate, winner] of this.dropped) stored[duplicate] = stored[this.dropped.get(winner) ?? winner];
    const rows = this.#scan(request, stored, floatDigits);
    return action === 'delete' ? { ...counts, rows } : { ...counts, rows, outcomes };
  }

  #scan({ mapping }: WriteRequest, stored: readonly (TextRow | undefined)[], floatDigits: string | undefined) {
    const texts = stored.filter((cells) => cells !== undefined);
    if (texts.length === 0) return stored as undefined[];
    const columns = this.#plan.returnedColumns;
    if (hasTextFloats(columns)) checkSetting('extra_float_digits', floatDigits);
    try {
      const scanned = scanText(mapping?.target, columns, texts).values();
      return stored.map((cells) => cells && scanned.next().value);
    } catch (error) {
      throw atInputRow(
        error,
        stored.flatMap((cells, rowIndex) => (cells ? rowIndex : [])),
      );
    }
  }

  #addCascades(before: readonly TextRow[], after: readonly TextRow[]): void {
    this.cascaded = after.flatMap(([table, isOwn, ...sums]) => {
      const earlier = before.find((row) => row[0] === table && row[1] === isOwn);
      const [all = 0, updated = 0, inserted = 0] = sums.map((sum, at) => Number(sum) - Number(earlier?.[at + 2] ?? 0));
      // An update that moves a row to another partition counts as a deletion and an insertion.
      if (isOwn === 't' && all - inserted > this.counts.deleted) throw cascadedBack(this.#plan);
      const deleted = isOwn === 't' ? 0 : all;
      return deleted + updated > 0 ? { table: table as string, deleted, updated } : [];
    });
  }

  #addRow(event: RowEvent, row: TextRow): void {
    const rowIndex = Number(row[0]);
    const earlier = this.#stored.get(rowIndex);
    // A row may be reported as found, and as written too.
    if (earlier && event === 'found') return;
    if (!row[0] || (earlier && earlier.event !== 'found')) throw unalignable(this.#plan, rowIndex);
    this.#stored.set(rowIndex, { event, cells: row.slice(1, 1 + this.#plan.returnedColumns.length) });
    this.counts[event]++;
  }
}
