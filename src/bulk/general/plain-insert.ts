// `insert` as the statement that one would write by hand, which quotes nothing from the catalog. So a guard goes ahead of
// it only twice a second. It checks in its RETURNING what a change since the last one could spoil: that no cast has
// altered a value, and that the stored row can be read.
import { FINGERPRINT_PARTS } from '../../catalog/index.js';
import { committing, type Session, sqlState } from '../../connection/index.js';
import { valueAt } from '../../decorators/index.js';
import { PgStructError, ScanError } from '../../errors.js';
import { Lru } from '../../lru.js';
import { Collector, instancesOf, RECORDS, type ShapeReader } from '../../scan/index.js';
import { isOutdated, type Query, runInSession, survivesAssignment, type TypedColumn } from '../../statement/index.js';
import { builtinType, elementType, isReadBack, type PgType, ValueError } from '../../values/index.js';
import { isBusy, type WireValue } from '../../wire/index.js';
import type { WriteRequest } from '../options.js';
import { guardSql, isMisfit, READ_COMMITTED, type TrustedPlan, trustedPlan } from '../plan/cache.js';
import type { WritePlan } from '../plan/plan.js';
import { readableRowSql } from '../plan/readable.js';
import { arrayRows } from '../rows/rows.js';
import { memoryBatch } from './batch.js';
import { locateError } from './locate-error.js';
import { refusalFor } from './refusals.js';
import { RowCounter } from './row-counter.js';
import { ABSENT, COMPARED, EXACT, plainInsertSql, UNSURE } from './sql/plain-insert.js';

const STATEMENTS_PER_PLAN = 16;
/** What the statement's check fails with, and the failures that the other route tries again. */
const TRIED_AGAIN = ['22012', '40001', '40P01'];
const CHECK_COLUMN: TypedColumn = { name: '?column?', type: builtinType(23) as PgType };

interface Statement {
  readonly text: string;
  readonly types: NonNullable<Query['types']>;
  readonly reader: ShapeReader;
}

/** A plan that suits a plain INSERT. */
interface Proved {
  /** When it was last proved current. */
  at: number;
  /** What proves it again. Above READ COMMITTED, the catalog may be too old for that. */
  readonly guard: string | undefined;
  readonly statements: Lru<string, Statement>;
  /** The paths of the fields whose columns are generated. */
  readonly generated: readonly (readonly string[])[];
}

const proved = new WeakMap<WritePlan, Proved>();

function suits({ table, returning = [] }: WritePlan): boolean {
  if (table.kind === 'view' || table.remote) return false;
  // Only such a trigger can skip the row, or store other values than were sent.
  if (table.rowTriggers.some(({ timing, events }) => timing === 'before' && events.includes('insert'))) return false;
  // A parameter is parsed without its column's modifier, and that of an interval decides what a bare number means.
  return returning.every(({ column }) => {
    const { kind, name } = elementType(column.type);
    return kind !== 'composite' && !(name === 'interval' && column.base.typmod >= 0);
  });
}

function guardFor(request: WriteRequest, trusted: TrustedPlan): string | undefined {
  if (trusted.isolation !== READ_COMMITTED) return undefined;
  const hasUserType = trusted.plan.table.columns.some(({ type }) => type.schema !== 'pg_catalog');
  const parts = FINGERPRINT_PARTS.filter((part) => part !== 'indexes' && (part !== 'printed' || hasUserType));
  return guardSql(request, trusted, parts, false);
}

/** Notes that an `insert` which began at `startedAt`, a `process.uptime()`, has gone by the table as it is. */
export function notePlanProved(session: Session, request: WriteRequest, startedAt: number): void {
  const trusted = session.speaksProtocol && !request.options.advanceSequences && trustedPlan(session, request);
  if (!trusted || !suits(trusted.plan)) return;
  const { plan } = trusted;
  const generated = (plan.returning ?? []).flatMap(({ column, mapped }) =>
    column.generatedSql === undefined ? [] : [mapped?.path ?? [column.name]],
  );
  const statements = proved.get(plan)?.statements ?? new Lru(STATEMENTS_PER_PLAN);
  proved.set(plan, { at: startedAt, guard: guardFor(request, trusted), statements, generated });
}

function readerFor({ mapping }: WriteRequest, columns: readonly TypedColumn[], plan: WritePlan): ShapeReader {
  const fields = columns.slice(0, plan.returning?.length);
  const reader = (mapping ? instancesOf(mapping.target) : RECORDS).readerFor(fields);
  return { ...reader, binary: columns.map((_, at) => reader.binary[at] ?? false) };
}

function statementFor(request: WriteRequest, plan: WritePlan, shape: string): Statement {
  const { text, checks } = plainInsertSql(request, plan, shape);
  const parameters = plan.fields.filter(({ index }) => shape[index] !== ABSENT).map(({ column }) => column.type);
  const columns: TypedColumn[] = (plan.returning ?? []).map(({ column: { name, type } }) => ({ name, type }));
  if (checks) columns.push(CHECK_COLUMN);
  return { text, types: { parameters, columns }, reader: readerFor(request, columns, plan) };
}

/** One row, encoded. */
class PlainInsert implements Query<Collector> {
  readonly text: string;
  readonly types: Statement['types'];
  readonly values: WireValue[] = [];
  readonly guard: string | undefined;
  readonly plan: WritePlan;
  readonly #request: WriteRequest;
  readonly #reader: ShapeReader;

  constructor(request: WriteRequest, plan: WritePlan, { statements }: Proved, row: object, guard: string | undefined) {
    const cells = new Array<unknown>(plan.fields.length);
    plan.read(row, 0, cells);
    let shape = '';
    for (const { index, encoder, column } of plan.fields) {
      const cell = cells[index];
      const value = cell === undefined || cell === null ? null : encoder.text(cell);
      if (cell !== undefined) this.values.push(value);
      if (cell === undefined) shape += ABSENT;
      else if (value !== null && !isReadBack(column.type, cell, value)) shape += UNSURE;
      else shape += survivesAssignment(value, column.type) ? EXACT : COMPARED;
    }
    const statement = statements.ensure(shape, () => statementFor(request, plan, shape));
    this.text = statement.text;
    this.types = statement.types;
    this.guard = guard;
    this.plan = plan;
    this.#request = request;
    this.#reader = statement.reader;
  }

  encode(): WireValue[] {
    return this.values;
  }

  readonly open = (columns: readonly TypedColumn[]): Collector => {
    if (columns === this.types.columns) return new Collector(this.#reader);
    proved.delete(this.plan);
    return new Collector(readerFor(this.#request, columns, this.plan));
  };
}

/** Gives `undefined` where the write must take the route of the others. */
export function plainInsert(session: Session, request: WriteRequest, row: object): PlainInsert | undefined {
  const { connection, signal } = session;
  // A cancel that hit the statement's SAVEPOINT would spoil the caller's transaction.
  if (signal && !session.shared && (connection.inTransaction || isBusy(connection.js))) return undefined;
  try {
    const plan = trustedPlan(session, request)?.plan;
    const proof = plan && proved.get(plan);
    if (!proof || !readableRowSql(plan, request.mapping)) return undefined;
    const isDue = !connection.trusts(proof.at);
    if (isDue && proof.guard === undefined) return undefined;
    // The column may have stopped being generated, and would then have to get the value.
    if (proof.generated.some((path) => valueAt(row, path) !== undefined)) return undefined;
    return new PlainInsert(request, plan, proof, row, isDue ? proof.guard : undefined);
  } catch (error) {
    // The row may fit the table as it is now.
    if (error instanceof PgStructError || error instanceof ValueError) return undefined;
    throw error;
  }
}

/** Gives the row as it is stored, or none if a trigger skipped it. With `undefined`, nothing is stored. */
export async function sendPlainInsert(
  session: Session,
  insert: PlainInsert,
  row: object,
): Promise<object[] | undefined> {
  const { connection } = session;
  const { plan } = insert;
  const ownsTransaction = !connection.inTransaction;
  try {
    session.assertUsable();
    const sentAt = process.uptime();
    const sending = runInSession(session, insert);
    const { sink } = await (ownsTransaction ? committing(connection, sending) : sending);
    const proof = insert.guard && proved.get(plan);
    if (proof) proof.at = sentAt;
    return (sink as Collector).take() as object[];
  } catch (error) {
    if (error instanceof ScanError) error.message += '\nThe row is stored: its table was altered a moment ago.';
    if (isOutdated(error) || isMisfit(error) || TRIED_AGAIN.includes(sqlState(error) ?? '')) return undefined;
    if (sqlState(error) === undefined) throw error;
    // The search stores nothing, and the caller is owed the server's error whatever becomes of it.
    const search = () => {
      const unit = { ownsTransaction, opened: [], closing: [] };
      const settings = { isolation: '', floatDigits: '' };
      const job = { session, plan, unit, settings, counter: new RowCounter(plan), report() {} };
      return locateError(job, error, memoryBatch(arrayRows([row])));
    };
    await session.goAlone().then(search, () => {});
    throw refusalFor(plan, error);
  }
}
