// The direct route: encodes the rows, sends their one statement, and reads its result.
import { type CheckedTable, forgetCheck } from '../../catalog/index.js';
import type { Session } from '../../connection/index.js';
import { PgStructError, ScanError } from '../../errors.js';
import { Collector, instancesOf, RECORDS } from '../../scan/index.js';
import { type OwnWrite, type Query, type QueryResult, runWrite, type TypedColumn } from '../../statement/index.js';
import { mayBeUnreadable, type PgType } from '../../values/index.js';
import { cellsOf, type TextRow, type WireValue } from '../../wire/index.js';
import { isAbortable, type WriteRequest } from '../options.js';
import { unlessRefused } from '../plan/cache.js';
import { askFragmentTypes, encodeFragments } from '../plan/fragment-types.js';
import { defaultKeyTaken } from '../plan/key.js';
import type { SentField, WritePlan } from '../plan/plan.js';
import type { AnyResult, Check } from '../result.js';
import { encodeColumn } from '../rows/parameters.js';
import type { Summary } from '../rows/summary.js';
import type { Outcome } from '../types.js';
import { DirectStatement, statementsOf } from './statement.js';

/** Collects the returned rows, and the outcome in the last column of each if there is one. */
class ReturnedRows {
  readonly binary: Collector['binary'];
  readonly outcomes: Outcome[] = [];
  readonly rows: Collector;
  readonly #hasOutcome: boolean;

  constructor({ mapping }: WriteRequest, columns: readonly TypedColumn[], hasOutcome: boolean) {
    this.rows = new Collector((mapping ? instancesOf(mapping.target) : RECORDS).readerFor(columns));
    this.binary = hasOutcome ? [...this.rows.binary, false] : this.rows.binary;
    this.#hasOutcome = hasOutcome;
  }

  text(row: TextRow): void {
    if (this.#hasOutcome) this.outcomes.push(row.at(-1) as Outcome);
    this.rows.text(row);
  }

  readonly bytes = (bytes: Buffer, start: number): void => {
    if (this.#hasOutcome) this.outcomes.push(String(cellsOf(bytes, start).at(-1)) as Outcome);
    this.rows.bytes(bytes, start);
  };
}

/** One write on the direct route. Making it encodes the rows, and throws for a value that does not fit its column. */
export class DirectWrite implements Query<ReturnedRows> {
  readonly plan: WritePlan;
  text = '';
  values: WireValue[] = [];
  open: Query<ReturnedRows>['open'];
  write!: OwnWrite;
  readonly #request: WriteRequest;
  readonly #checked: CheckedTable;
  readonly #summary: Summary;
  /** For several rows, each parameter is an array of a column's values. These are the types of their elements. */
  readonly #arrayTypes: string[] = [];
  #mayBeUnreadable = false;
  #statement!: DirectStatement;

  constructor(request: WriteRequest, checked: CheckedTable, plan: WritePlan, summary: Summary) {
    this.plan = plan;
    this.#request = request;
    this.#checked = checked;
    this.#summary = summary;
    const { rows } = summary;
    for (const field of summary.given as readonly SentField[]) {
      if (rows.length > 1) {
        const { value, typed } = encodeColumn(field, rows);
        this.values.push(value);
        this.#arrayTypes.push(typed ? field.column.base.bareSql : 'text');
      } else {
        const cell = (rows[0] as readonly unknown[])[field.index];
        const text = cell === null ? null : field.encoder.text(cell);
        this.values.push(text);
        this.#mayBeUnreadable ||= text !== null && mayBeUnreadable(field.column.type, text);
      }
    }
  }

  encode(): WireValue[] {
    return this.values;
  }

  /** Gives `undefined`, with nothing stored, if the general route must take over. */
  async send(session: Session, check: Check | undefined): Promise<AnyResult | undefined> {
    const request = this.#request;
    // Without a savepoint, an error aborts the caller's transaction, so the general route could not take over.
    const canFallBack = session.savepoints || session.shared !== undefined || session.knownStatus() === 'idle';
    const { action, table, returning } = this.plan;
    if (!canFallBack && action === 'upsert' && this.#summary.rows.length > 1) return undefined;
    const statement = this.#statementFor(canFallBack);
    const { at: checkedAt } = this.#checked;
    if (request.fragments) {
      const known = statement.fragments;
      if (known === undefined || (statement.isFixedByParsing && known.checkedAt < checkedAt)) {
        await session.goAlone();
        statement.setFragmentTypes(await askFragmentTypes(session, request, table), checkedAt);
      }
      const values = unlessRefused(() => encodeFragments(request, statement.fragments?.types as readonly PgType[]));
      if (values === undefined) statement.fragments = undefined;
      if (values === undefined) return undefined;
      this.values.unshift(...values);
    }
    const holdsCommit = this.#holdsCommit(statement);
    if (holdsCommit) await session.goAlone();
    // A generic plan locks every partition, and ALTER TABLE makes the server refuse a prepared RETURNING once.
    if (statement.isFixedByParsing || (table.hasChildren && action !== 'insert') || (returning && !canFallBack))
      session.prepare = false;

    this.#statement = statement;
    this.text = statement.sql.text;
    this.values.push(null);
    this.open = statement.types.columns.length > 0 ? (columns) => this.#open(session, columns) : undefined;
    this.write = { types: statement.types, checkedAt, holdsCommit, begins: false, savepoint: undefined };
    try {
      return await runWrite(session, this, (answer) => this.#conclude(answer, check));
    } catch (error) {
      if (error instanceof ScanError) statement.hasBeenRead = false;
      else if (!(error instanceof PgStructError)) statement.fragments = undefined;
      throw error;
    }
  }

  #statementFor(canFallBack: boolean): DirectStatement {
    const request = this.#request;
    const { plan } = this;
    const { rows, shape, given = [] } = this.#summary;
    // A new column makes the server refuse `*` once, and the general route then takes over.
    const returnsAll = !request.mapping && plan.options.returning === true && canFallBack;
    const isOneRow = rows.length === 1;
    return statementsOf(plan).ensure(`${shape} ${+canFallBack} ${this.#arrayTypes} ${request.tableSql}`, () => {
      const first = 1 + (request.fragments ?? []).reduce((sum, { bound }) => sum + bound.values.length, 0);
      const parameters = given.map((_, at) => `$${first + at}${isOneRow ? '' : `::${this.#arrayTypes[at]}[]`}`);
      const table = request.tableSql;
      return new DirectStatement(request, plan, { table, given, parameters, isOneRow, returnsAll, canFallBack });
    });
  }

  /** Whether the write may have to be undone after its answer has come. */
  #holdsCommit(statement: DirectStatement): boolean {
    const { action, table, returning } = this.plan;
    const { operation } = this.#request;
    if (isAbortable(this.#request)) return true;
    // A statement trigger fires even if no row is written, and then `update` fails and an upsert starts again.
    if (table.hasStatementTriggers && (operation === 'update' || action === 'upsert')) return true;
    if (returning === undefined) return false;
    const { floatDigits, dateStyle } = this.#checked.settings;
    const isDoubtful = this.#summary.rows.length > 1 || this.#mayBeUnreadable || !statement.hasBeenRead;
    return isDoubtful || statement.runsOwnCode || Number(floatDigits) < 1 || !dateStyle.startsWith('ISO');
  }

  #open(session: Session, columns: readonly TypedColumn[]): ReturnedRows {
    const statement = this.#statement;
    const hasOutcome = statement.sql.hasOutcome === true;
    if (columns === statement.types.columns)
      return new ReturnedRows(this.#request, this.plan.returnedColumns, hasOutcome);
    // The server has described other columns, so the table was altered a moment ago.
    forgetCheck(session.connection, this.#request.tableSql, false);
    return new ReturnedRows(this.#request, hasOutcome ? columns.slice(0, -1) : columns, hasOutcome);
  }

  #conclude({ sink, rowCount }: QueryResult<ReturnedRows>, check: Check | undefined): AnyResult | undefined {
    const { action, returning } = this.plan;
    const { hasOutcome, drawsKey } = this.#statement.sql;
    const total = this.#summary.rows.length;
    if (action === 'upsert' && rowCount === 0) {
      if (drawsKey) throw defaultKeyTaken(this.plan, 0);
      return undefined;
    }
    const written = action === 'update' ? 'updated' : 'inserted';
    const counts = { inserted: 0, updated: 0, skipped: total - rowCount };
    if (hasOutcome) for (const outcome of (sink as ReturnedRows).outcomes) counts[outcome]++;
    else counts[written] = rowCount;
    const result: AnyResult = action === 'delete' ? { deleted: rowCount } : counts;
    if (returning && sink) {
      // Several rows come back in the order of the input. A single one may be missing.
      result.rows = rowCount === 0 ? [undefined] : (sink.rows.take() as object[]);
      if (action !== 'delete')
        result.outcomes =
          sink.outcomes.length > 0 ? sink.outcomes : new Array(total).fill(rowCount ? written : 'skipped');
      this.#statement.hasBeenRead ||= rowCount > 0;
    }
    check?.(result);
    return result;
  }
}
