// Traces a server error back to the input. The server names no row for a statement with parameters, so the row is
// found by writing parts of the input again, in work that is always rolled back.

import { describedColumns, type Violation, violatedColumns } from '../../catalog/index.js';
import { type Atomic, rolledBack, type Session, sqlState } from '../../connection/index.js';
import { isJsonType } from '../../values/index.js';
import { inputSql } from '../plan/column-sql.js';
import type { WritePlan } from '../plan/plan.js';
import { type Batch, writeRange } from './batch.js';
import { type Job, READ_COMMITTED, writeSource } from './job.js';
import { RowCounter } from './row-counter.js';
import { raisedBy } from './sql/raise.js';

/** pg's `DatabaseError`, with what a write adds to it. */
export interface ServerError extends Error, Violation {
  readonly detail?: string | undefined;
  readonly where?: string | undefined;
  readonly routine?: string | undefined;
  readonly position?: string | undefined;
  rowIndex?: number;
  field?: string;
}

/**
 * Codes for bad data, a constraint, a view's check option, a value that is too large or too deeply nested, and a
 * trigger's `SELECT … INTO STRICT`. A type's parser may also report bad input as a syntax error or, as PostGIS does,
 * as an internal error.
 */
const ROW_STATES = /^(22|23|44|5400[01]|P000[23]|42601|XX000)/;

/** Goes by the server's routine, since a trigger can choose any code, and a policy has the code of a missing privilege. */
export const isRaised = (error: ServerError): boolean => error.routine === 'exec_stmt_raise';
const isPolicy = (error: ServerError): boolean => error.routine === 'ExecWithCheckOptions';

/** Whether the error is the server's, and of a kind that one row can cause. */
export function isAboutARow(error: unknown): error is ServerError {
  const state = sqlState(error);
  const fault = error as ServerError;
  // An error with a position is about the SQL.
  if (state === undefined || fault.position || raisedBy(error)) return false;
  return ROW_STATES.test(state) || isRaised(fault) || isPolicy(fault);
}

function isSameFault(a: ServerError, b: unknown): boolean {
  if (sqlState(a) !== sqlState(b) || a.message !== (b as ServerError).message) return false;
  // Only these details show the key alone. Others show defaults too, which differ from run to run.
  return !['23503', '23505'].includes(sqlState(a) as string) || a.detail === (b as ServerError).detail;
}

async function failureOf(session: Session, work: () => Promise<unknown>): Promise<unknown> {
  try {
    await session.atomically(work);
    return undefined;
  } catch (error) {
    session.signal?.throwIfAborted();
    return error;
  }
}

/** Halves the range until one row is left. A half that succeeds is kept, since the bad row may conflict with it. */
async function findRow(job: Job, error: ServerError, batch: Batch): Promise<number | undefined> {
  const { session } = job;
  let { from, to } = batch;
  const meetsFault = async (work: () => Promise<unknown>) => isSameFault(error, await failureOf(session, work));
  const fails = (end: number) => meetsFault(() => writeRange(job, batch, { from, to: end }, 'look up'));
  // A statement trigger fails even for no rows, and then no row is at fault.
  const writeNone = async () => {
    const part = await batch.part(job, from, to);
    return writeSource(job, { ...part, sql: `${part.sql} LIMIT 0`, count: 1, distinct: true }, 'look up');
  };
  if (isRaised(error) && (await meetsFault(writeNone))) return undefined;
  // This fails if a value does not fit its type. Dropped duplicates must then be searched too.
  await failureOf(session, () => batch.settle(job));
  if (to - from === 1 && !job.plan.options.deleteMissing) return from;
  while (to - from > 1) {
    const middle = from + Math.floor((to - from) / 2);
    if (await fails(middle)) to = middle;
    else from = middle;
  }
  return (await fails(to)) ? from : undefined;
}

/** Tries each cell alone against its column's type. */
async function findCell(session: Session, plan: WritePlan, error: ServerError, texts: (string | null | undefined)[]) {
  for (const field of plan.fields) {
    const text = texts[field.index];
    if (text === undefined) continue;
    const { type, typeSql } = field.column;
    const cast = isJsonType(type) ? `$1::text::${typeSql}` : inputSql('$1::text', typeSql);
    const failure = await failureOf(session, () => session.query(`SELECT ${cast}`, [text]));
    if (sqlState(failure) === sqlState(error) && (failure as ServerError).constraint === error.constraint) return field;
  }
  return undefined;
}

function fieldOf({ fields }: WritePlan, columns: readonly string[]): string | undefined {
  return columns.length === 1 ? fields.find(({ column }) => column.name === columns[0])?.name : undefined;
}

const located = new WeakSet<object>();

/**
 * Gives a server error its `rowIndex` and `field`, as far as they can be known. The failed work must have been rolled
 * back. `within` is the write's transaction, if that is still open. This stores nothing and never throws.
 */
export async function locateError(session: Session, failed: WritePlan, error: unknown, batch?: Batch, within?: Atomic) {
  if (!isAboutARow(error) || located.has(error)) return;
  located.add(error);
  const plan: WritePlan = { ...failed, perRow: failed.perRow === 'always' ? 'always' : 'never' };
  const setField = (name: string | undefined) => Object.assign(error, name === undefined ? {} : { field: name });
  const isAborted = session.knownStatus() === 'failed';
  if (batch && batch.to - batch.from === 1 && !plan.options.deleteMissing) {
    // With one row there is nothing to search, and as a rule the table's description names the field.
    const columns = isRaised(error) && !plan.table.hasStatementTriggers ? [] : describedColumns(plan.table, error);
    if (columns || isAborted) error.rowIndex = batch.from;
    if (columns) return void setField(fieldOf(plan, columns));
  }
  if (isAborted) return void setField(fieldOf(plan, describedColumns(plan.table, error) ?? []));

  const search = async (unit: Atomic): Promise<void> => {
    setField(error.field ?? fieldOf(plan, await violatedColumns(session, plan.table, error)));
    if (batch === undefined) return;
    if ((within ?? unit).ownsTransaction) await session.script('SET CONSTRAINTS ALL IMMEDIATE');
    const settings = { isolation: READ_COMMITTED };
    const job: Job = { session, plan, unit: within ?? unit, settings, counter: new RowCounter(plan), report() {} };
    const rowIndex = error.rowIndex ?? (await findRow(job, error, batch));
    if (rowIndex === undefined) return;
    error.rowIndex = rowIndex;
    if (error.table === undefined)
      setField((await findCell(session, plan, error, await batch.texts(job, rowIndex)))?.name);
  };
  // Ignore errors here, so that the original one is thrown.
  const searching = session.goAlone().then(() => rolledBack(session, search));
  await searching.catch(() => {});
}
