// Runs a statement on pg's JavaScript client. Parse, Bind, Describe, Execute and Sync go in one request, using cached
// types that may be out of date. Three things make that safe.
//
// - Parse names the parameters' types. Where a cast from those could change a value, the server checks them.
// - The rows are decoded by the description that comes with them.
// - Any other effect of stale types makes the server fail before Execute. Nothing has run then, so the statement can be
//   described and sent again. In a transaction, a savepoint around those messages keeps that failure from aborting it.

import { checkSetting, Savepoint, type Session, settingError, sqlState } from '../connection/index.js';
import { ScanError } from '../errors.js';
import { baseType } from '../values/index.js';
import {
  type Description,
  type Exchange,
  type Execution,
  Request,
  type ResultColumn,
  type RowListener,
  type WireValue,
} from '../wire/index.js';
import { StatementCache, type StatementTypes } from './cache.js';
import { askLayout, type Described } from './describe.js';
import { KeptRows } from './kept-rows.js';
import { hasClockLiteral, isPreparable } from './kind.js';
import {
  onlyReads,
  type ParameterCheck,
  parameterCheck,
  survivesAssignment,
  survivesComparison,
} from './parameter-check.js';
import { hasArrayNulls, hasTextFloats, type Query, type QueryResult, type RowSink, type TypedColumn } from './query.js';

/** RELEASE runs in this portal, because the unnamed one holds the user's statement. */
const RELEASE_PORTAL = 'pgstruct_release';

/** The classes of errors that no change of schema explains: the transaction's state, a conflict, a limit, a cancel. */
const NOT_FOR_TYPES = /^(?:25|40|5)/;

/** The transaction control and the cursor that go with an attempt. */
export interface Place {
  /** The connection is idle, and the request starts with BEGIN. If that fails, the server skips the statement. */
  readonly begin?: boolean;
  readonly commit?: boolean;
  /** A portal that outlives the request, to be read `limit` rows at a time. */
  readonly cursor?: { readonly portal: string; readonly limit: number };
}

const NONE: readonly never[] = [];
const discard: RowListener = () => {};

function agrees(expected: readonly TypedColumn[], columns: readonly ResultColumn[]): boolean {
  // A description gives a domain as its base.
  const same = ({ name, type }: TypedColumn, at: number): boolean =>
    name === columns[at]?.name && baseType(type).oid === columns[at].typeOid;
  return expected.length === columns.length && expected.every(same);
}

function castsMatter(text: string, types: StatementTypes, values: readonly WireValue[], timeZone: string | undefined) {
  types.onlyReads ??= onlyReads(text);
  return !types.parameters.every(
    (type, at) =>
      survivesAssignment(values[at] as WireValue, type) || (types.onlyReads && survivesComparison(type, timeZone)),
  );
}

/** Throws for a statement that cannot be checked. */
function checkFor(text: string, types: StatementTypes): ParameterCheck {
  if (types.parameterCheck === undefined) types.parameterCheck = parameterCheck(text, types.parameters) ?? null;
  if (types.parameterCheck) return types.parameterCheck;
  throw new Error('The statement has to be described.');
}

/** One attempt to run a statement. The constructor throws if the values or the sink do not fit the types. */
export class Attempt<Sink extends RowSink = RowSink> {
  request = new Request();

  readonly #session: Session;
  readonly #query: Query<Sink>;
  readonly #types: StatementTypes;
  readonly #cursor: Place['cursor'];
  readonly #sink: Sink | undefined;
  /** The range of the request's steps in which an error may be due to stale types, and so is retried. */
  #firstRetryable = 0;
  #pastRetryable = 0;
  /** Whether the request checks all the cached types, because their last check is too old. */
  #confirms = false;
  readonly #savepoint: Savepoint | undefined;
  #arrayNullsStep = -1;
  #parameterCheckStep = -1;
  /** The description of the result's columns, followed by one for each composite type in them. */
  #descriptions: readonly Description[] = NONE;
  /** The composite types, described again after the rows. No lock stops an ALTER of one that is not a table's. */
  #layoutsAfter: readonly Description[] = NONE;
  #execution: Execution;
  #digits: Execution | undefined;
  #kept: KeptRows<Sink> | undefined;
  /** The name of the prepared statement, if the types of its result cannot change. */
  #fixedAs: string | undefined;

  constructor(session: Session, wire: Exchange, query: Query<Sink>, described: Described, place: Place) {
    const { types, verified } = described;
    const { request } = this;
    checkSetting('client_encoding', session.connection.encoding);
    const values = query.encode(types.parameters);
    this.#sink = query.open?.(types.columns);
    this.#session = session;
    this.#query = query;
    this.#types = types;
    this.#cursor = place.cursor;

    const { connection } = session;
    const { write } = query;
    const isDue = !verified && !write && !connection.isRecent(types.checkedAt);
    this.#confirms = isDue;
    const mayDiffer = !verified && !described.fresh && !write && values.length > 0;
    const checks = mayDiffer && (isDue || castsMatter(query.text, types, values, connection.timeZone));
    const check = checks ? checkFor(query.text, types) : undefined;
    const cache = StatementCache.of(connection);
    const wantsPrepare = session.prepare && !place.cursor && wire.status !== 'E' && cache.recall(query.text) === types;
    if (wantsPrepare) types.hasClockLiteral ??= hasClockLiteral(query.text);
    const prepare = wantsPrepare && !types.hasClockLiteral;
    // A statement that was prepared earlier can be stale, so it is not reused for a final attempt.
    const prepared = prepare && !verified ? cache.nameOf(query.text) : undefined;
    const statement = prepared ?? (prepare ? cache.newName(query.text) : '');
    if (write) this.#savepoint = write.savepoint;
    else if (!verified && wire.status === 'T') this.#savepoint = new Savepoint(connection);
    cache.closeRetired(request);
    if (place.begin || write?.begins) connection.beginIn(request);
    this.#savepoint?.createIn(request, write !== undefined && session.signal !== undefined);
    if (hasArrayNulls(values, types.parameters)) {
      this.#arrayNullsStep = request.steps.length;
      request.parse(`SELECT '{NULL}'::pg_catalog.int4[]`);
    }

    this.#firstRetryable = request.steps.length;
    // Fails by dividing by zero where a pooler has moved the connection to a server with other types under these OIDs.
    if (!verified && types.unchangedSql && (connection.proxied || isDue)) {
      request.run(`SELECT 1 / ${types.unchangedSql}::int`);
    }
    if (check) {
      this.#parameterCheckStep = request.steps.length;
      request.parse(check.text, '', check.oids);
    }
    const isParsed = statement ? prepared : described.parsed && request.steps.length === 0;
    if (!isParsed) {
      const oids = write?.types.parameterOids ?? (verified ? NONE : types.parameters.map(({ oid }) => oid));
      request.parse(query.text, statement, oids);
    }
    const portal = place.cursor?.portal;
    request.bind({ portal, statement, values, binary: this.#sink?.binary });
    // After Bind, whose locks keep a table's row type as it is.
    if (query.open && !(prepared && prepared === types.describedAs)) {
      this.#descriptions = [request.describe('P', portal), ...this.#askLayouts()];
      // A pooler prepares a statement anew on each of its servers.
      if (statement && connection.proxied === false && types.composites.length + types.anonymous.length === 0)
        this.#fixedAs = statement;
    }
    if (!verified && wire.status !== 'E') this.#pastRetryable = request.steps.length;
    // A user's statement runs outside the savepoint, as it would have without pgstruct.
    if (!write) this.#savepoint?.releaseIn(request, RELEASE_PORTAL);
    this.#execution = this.#addExecute();
    if (write && !write.holdsCommit) this.#savepoint?.releaseIn(request);
    if (place.commit) request.run('COMMIT');
    request.sync();
  }

  /** Whether the server refused the statement before it began, for what may be a change of schema. */
  get refused(): boolean {
    const { error, answered, status } = this.request;
    if (answered < this.#firstRetryable || answered >= this.#pastRetryable || status === undefined) return false;
    const state = sqlState(error) ?? '5';
    // If the parameters' types passed their check, a data error is the value's fault, and a retry would not help.
    const isBadValue = this.#parameterCheckStep >= 0 && answered > this.#parameterCheckStep && /^2[23]/.test(state);
    return !isBadValue && !NOT_FOR_TYPES.test(state);
  }

  /** Whether it has succeeded, and `finish` does not need the server. */
  get complete(): boolean {
    return this.request.error === undefined && this.#kept === undefined;
  }

  /** Whether the server has answered with an error that is final. */
  get failed(): boolean {
    return this.request.error !== undefined && this.request.status !== undefined && !this.refused;
  }

  /** Whether a cursor has more rows. */
  get suspended(): boolean {
    return this.#execution.suspended;
  }

  /** After `refused`: forgets the cached types, and restores the transaction to its state before the request. */
  async retract(wire: Exchange, began: boolean | undefined): Promise<void> {
    if (this.request.answered === this.#parameterCheckStep) this.#types.expired = true;
    else StatementCache.of(this.#session.connection).forget(this.#query.text);
    if (wire.status === 'E') await (began ? wire.undo('ROLLBACK') : this.#savepoint?.rollBackIn(wire));
  }

  /** Makes `request` ask for a cursor's next rows. */
  fetchMore(): Request {
    this.request = new Request();
    this.#pastRetryable = 0;
    this.#arrayNullsStep = -1;
    this.#confirms = false;
    this.#execution = this.#addExecute();
    return this.request.sync();
  }

  /** The outcome of a request that has been answered. */
  finish(wire: Exchange): QueryResult<Sink> | Promise<QueryResult<Sink>> {
    const result = this.outcome();
    return this.#kept?.read(this.#session, wire).then((sink) => ({ ...result, sink })) ?? result;
  }

  /** `finish` for an attempt that is `complete` or has `failed`. */
  outcome(): QueryResult<Sink> {
    const { error, answered } = this.request;
    if (answered === this.#arrayNullsStep && sqlState(error) === '22P02') throw settingError('array_nulls');
    if (error !== undefined) throw error;
    const { connection } = this.#session;
    const { command, rowCount } = this.#execution;
    connection.noteCommand(command, this.#query.text);
    if (this.#layoutsAfter.some(({ raw }, at) => raw !== this.#descriptions[at + 1]?.raw)) {
      throw new ScanError(
        'MALFORMED_VALUE',
        'A composite type was altered while its values were read.\nRun the query again.',
      );
    }
    checkSetting('client_encoding', connection.encoding);
    checkSetting('extra_float_digits', this.#digits?.rows[0]?.[0]);
    return { sink: this.#sink, rowCount };
  }

  #askLayouts(): readonly Description[] {
    const { composites } = this.#types;
    return composites.length === 0 ? NONE : composites.map((type) => askLayout(this.request, type));
  }

  #addExecute(): Execution {
    const execution = this.request.execute(this.#cursor?.portal, this.#cursor?.limit);
    execution.reader = this;
    if (this.#sink) this.#layoutsAfter = this.#askLayouts();
    const floats = this.#sink && hasTextFloats(this.#types.columns, this.#sink.binary);
    // After the user's statement, which must be the first of its transaction to be free to end it.
    this.#digits = floats ? this.request.run('SHOW extra_float_digits') : undefined;
    return execution;
  }

  /** Compares what the server has said so far with the types, and chooses where the rows go. */
  listen(): RowListener {
    const { open, text } = this.#query;
    const types = this.#types;
    const descriptions = this.#descriptions;
    if (this.#confirms && !types.expired) types.confirm();
    if (open === undefined || this.#kept) return this.#kept?.keep ?? discard;
    const sink = this.#sink as Sink;
    const hidesTypes = types.anonymous.some((at) => sink.binary[at]);
    if (!hidesTypes && descriptions.every(({ raw }, at) => raw === types.agreed?.[at])) {
      if (this.#fixedAs && isPreparable(text)) types.describedAs = this.#fixedAs;
      return sink.bytes;
    }

    const [columns = [], ...layouts] = descriptions.map((description) => description.columns);
    const layoutOf = (at: number): ResultColumn[] => layouts[at] ?? [];
    const same =
      agrees(types.columns, columns) && types.composites.every((type, at) => agrees(type.attributes, layoutOf(at)));
    if (same) types.agreed = descriptions.map(({ raw }) => raw);
    else StatementCache.of(this.#session.connection).forget(text);
    if (same && !hidesTypes) return sink.bytes;
    const known = same ? types.columns : new Map(types.composites.map(({ oid }, at) => [oid, layoutOf(at)]));
    this.#kept = new KeptRows(columns, known, open);
    return this.#kept.keep;
  }
}
