// Traces a server error back to the input. The server names no row for a statement with parameters, so the row is
// found by writing parts of the input again, in work that is always rolled back.

import { type Violation, violatedColumns } from '../../catalog/index.js';
import { type Session, sqlState } from '../../connection/index.js';
import { isJsonType } from '../../values/index.js';
import type { SentField, WritePlan } from '../plan/plan.js';
import { inputSql } from '../rows/source.js';
import { type Batch, writeRange } from './batch.js';
import { type Job, writeSource } from './job.js';
import { rolledBack } from './rolled-back.js';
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
 * Bad data, a constraint, a view's check option, or a value too large for an index. A type's parser may also call bad
 * input a syntax error or, as PostGIS does, an internal one.
 */
const ROW_STATES = /^(22|23|44|54000|42601|XX000)/;

/** By the server function that raised it: a trigger can choose any code, and a policy shares its code with GRANT. */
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

/** Halves the range until one row is left. A half that goes in stays in, since the fault may be a clash with it. */
async function findRow(job: Job, error: ServerError, batch: Batch): Promise<number | undefined> {
  const { session } = job;
  let { from, to } = batch;
  const meetsFault = async (work: () => Promise<unknown>) => isSameFault(error, await failureOf(session, work));
  const fails = (end: number) => meetsFault(() => writeRange(job, batch, { from, to: end }, 'look up'));
  // A statement-level trigger refuses any rows, and none.
  const writeNone = async () => {
    const part = await batch.part(job, from, to);
    return writeSource(job, { ...part, sql: `${part.sql} LIMIT 0`, count: 1, distinct: true }, 'look up');
  };
  if (isRaised(error) && (await meetsFault(writeNone))) return undefined;
  // This fails if the fault is a value that its type refuses, and then a loser's counts as well.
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

async function fieldOfConstraint(
  session: Session,
  plan: WritePlan,
  error: ServerError,
): Promise<SentField | undefined> {
  const columns = await violatedColumns(session, plan.table, error);
  return columns.length === 1 ? plan.fields.find((field) => field.column.name === columns[0]) : undefined;
}

const located = new WeakSet<object>();

/**
 * Gives a server error its `rowIndex` and `field`, as far as they can be known. The failed work must be rolled back
 * already. This stores nothing, never throws, and looks into one error only once.
 */
export async function locateError(failed: Job, error: unknown, batch: Batch | undefined): Promise<void> {
  if (failed.tentative || failed.rejects || !isAboutARow(error) || located.has(error)) return;
  located.add(error);
  const { session, plan } = failed;
  const perRow = plan.perRow === 'always' ? plan.perRow : 'never';
  const job: Job = { ...failed, plan: { ...plan, perRow }, counter: new RowCounter(plan) };
  const search = async (): Promise<void> => {
    const constrained = error.field === undefined && (await fieldOfConstraint(session, plan, error));
    if (constrained) error.field = constrained.name;
    if (batch === undefined) return;
    if (job.unit.ownsTransaction) await session.script('SET CONSTRAINTS ALL IMMEDIATE');
    const rowIndex = error.rowIndex ?? (await findRow(job, error, batch));
    if (rowIndex === undefined) return;
    error.rowIndex = rowIndex;
    const cell = error.table === undefined && (await findCell(session, plan, error, await batch.texts(job, rowIndex)));
    if (cell) error.field = cell.name;
  };
  // Whatever stops the search, the caller is owed the first error.
  await rolledBack(session, search).catch(() => {});
}
