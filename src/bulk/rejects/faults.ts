// Turns the errors that a probe function has caught on the server into calls of `onReject`.
import pg from 'pg';
import { violatedColumns } from '../../catalog/index.js';
import { defineKey } from '../../decorators/index.js';
import { ScanError, WriteError } from '../../errors.js';
import { scanText } from '../../scan/index.js';
import { isHiddenBySnapshot } from '../general/in-order.js';
import { type Job, snapshotTooOld } from '../general/job.js';
import type { ServerError } from '../general/locate-error.js';
import { keyUnreadable, refusalFor } from '../general/refusals.js';
import { raisedBy } from '../general/sql/raise.js';
import { keyFieldsOf, type SentField } from '../plan/plan.js';
import { cellColumn, givenSql, ORDINAL, SHAPE, textColumn } from '../rows/source.js';
import type { Reject } from '../types.js';
import type { Rejects } from './rejects.js';
import { DIAGNOSTICS } from './sql/probes.js';
import type { Staged } from './staged.js';

/** The rows that one call of a probe function goes through. This bounds the errors that are in memory. */
export const WINDOW = 4096;
/** How many bytes of rejected rows are read back at a time. */
const MAX_BYTES = 4 * 2 ** 20;

type Cells = readonly (string | null | undefined)[];
type Fields = Record<string, unknown>;

export class Faults {
  readonly #job: Job;
  readonly #staging: Staged;
  readonly #fields = new Map<string, string | undefined>();

  constructor(job: Job, staging: Staged) {
    this.#job = job;
    this.#staging = staging;
  }

  /** Calls a probe function, and rejects the rows that it gives. */
  async report(call: string): Promise<void> {
    await this.#take(`SELECT * FROM ${call}`);
  }

  /** Rejects the rows of a query whose result looks like a probe function's, but may be of any length. */
  async reportAll(select: string): Promise<void> {
    const { session } = this.#job;
    const cursor = this.#staging.name;
    await session.query(`DECLARE ${cursor} CURSOR FOR ${select}`);
    for (let count = WINDOW; count === WINDOW; ) count = await this.#take(`FETCH ${WINDOW} FROM ${cursor}`);
    await session.query(`CLOSE ${cursor}`);
  }

  async #take(query: string): Promise<number> {
    const job = this.#job;
    const { rows } = await job.session.query(query).catch((error) => Promise.reject(refusalFor(job.plan, error)));
    const errors = new Map<number, Reject['error']>();
    for (const [json] of rows) {
      const [rowIndex, fieldIndex, ...texts] = JSON.parse(json as string) as [number, number | null, ...string[]];
      const error = new pg.DatabaseError(texts[0] as string, 0, 'error') as unknown as ServerError & Fields;
      for (const [at, name] of Object.keys(DIAGNOSTICS).entries()) error[name] = texts[at] || undefined;
      Object.assign(error, { severity: 'ERROR', rowIndex });
      const raised = raisedBy(error);
      if (raised) {
        const refusal = refusalFor(job.plan, error);
        // These two are the fault of the call or of the sequence, and not of the row.
        if (!(refusal instanceof WriteError) || ['unread value', 'drawn key taken'].includes(raised.reason))
          throw refusal;
        if (raised.reason === 'generated key' && job.plan.options.deleteMissing) throw keyUnreadable(rowIndex, refusal);
        errors.set(rowIndex, refusal);
        continue;
      }
      if (await isHiddenBySnapshot(job, error)) throw snapshotTooOld(job.plan, error);
      const field = fieldIndex === null ? await this.#fieldOf(error) : job.plan.fields[fieldIndex]?.name;
      if (field !== undefined) error.field = field;
      const lacksValue = fieldIndex !== null || error.code === '23502';
      if (lacksValue && job.plan.options.deleteMissing && keyFieldsOf(job.plan).some(({ name }) => name === field))
        throw keyUnreadable(rowIndex, error);
      errors.set(rowIndex, error);
    }
    await this.#checkDrawn(errors);
    await this.#checkKeys(errors);
    await this.reject(errors);
    return rows.length;
  }

  /** A value that a sequence gave and the table already has is the fault of the sequence, which is behind. */
  async #checkDrawn(errors: ReadonlyMap<number, Reject['error']>): Promise<void> {
    const { session, plan } = this.#job;
    if (plan.action !== 'insert' && plan.action !== 'upsert') return;
    const { shapes } = this.#staging;
    const clashes = [...errors].filter(([, error]) => error.code === '23505') as [number, ServerError][];
    const byIndex = new Map(clashes.map(([, error]) => [error.constraint, error]));
    for (const column of plan.table.columns) {
      const field = plan.fields.find((each) => each.column === column && each.inserted);
      if (!column.volatileDefault || field?.setSql || (field && shapes.every(field))) continue;
      for (const [constraint, error] of byIndex) {
        const violated = await violatedColumns(session, plan.table, error);
        if (violated.length !== 1 || violated[0] !== column.name) continue;
        const indexes = clashes.filter(([, each]) => each.constraint === constraint).map(([rowIndex]) => rowIndex);
        const drawn = await this.#first(indexes, field ? `NOT ${givenSql(shapes, field)}` : 'true');
        if (drawn !== undefined) throw errors.get(drawn);
      }
    }
  }

  /** The server reports only one error for a row, so a sync must see for itself whether the row also lacks its key. */
  async #checkKeys(errors: ReadonlyMap<number, Reject['error']>): Promise<void> {
    const { plan } = this.#job;
    if (!plan.options.deleteMissing || errors.size === 0) return;
    const lacks = keyFieldsOf(plan)
      .filter(({ column }) => column.generatedSql === undefined)
      .map((field) => {
        const isNull = `${Boolean(field.column.notNull)} AND num_nonnulls(${cellColumn(field)}, ${textColumn(field)}) = 0`;
        return `CASE WHEN ${givenSql(this.#staging.shapes, field)} THEN ${isNull} ELSE ${!field.column.defaultSql} END`;
      });
    const rowIndex = await this.#first([...errors.keys()], lacks.join(' OR ') || 'false');
    if (rowIndex !== undefined) throw keyUnreadable(rowIndex, errors.get(rowIndex) as Error);
  }

  /** The first of these staged rows that meets a condition on `s`. */
  async #first(indexes: readonly number[], condition: string): Promise<number | undefined> {
    const sql = `${this.#selectSql('wanted')} WHERE ${condition} ORDER BY 1 LIMIT 1`;
    const { rows } = await this.#job.session.query(sql, [`{${indexes}}`]);
    return rows[0] && Number(rows[0][0]);
  }

  /** Rejects staged rows, by their indexes. */
  async reject(errors: ReadonlyMap<number, Reject['error']>): Promise<void> {
    if (errors.size === 0) return;
    const rejects = this.#job.rejects as Rejects;
    for (const indexes of rejects.rows ? [[...errors.keys()]] : await this.#inParts([...errors.keys()])) {
      const staged = rejects.rows ? undefined : await this.#read(indexes);
      for (const rowIndex of indexes)
        await rejects.add(
          rowIndex,
          staged ? staged.get(rowIndex) : rejects.rows?.[rowIndex],
          errors.get(rowIndex) as Error,
        );
    }
  }

  /** Splits the indexes of staged rows into parts of about `MAX_BYTES`, in their order. */
  async #inParts(indexes: readonly number[]): Promise<number[][]> {
    const sizes = `wanted, at, (sum(octet_length(s::text)) OVER (ORDER BY at) / ${MAX_BYTES})::int8 AS part`;
    const sql = `SELECT json_agg(wanted ORDER BY at) FROM (${this.#selectSql(sizes)}) sized GROUP BY part ORDER BY part`;
    return (await this.#job.session.query(sql, [`{${indexes}}`])).rows.map(([json]) => JSON.parse(json as string));
  }

  /** A SELECT from the staged rows `s` whose indexes are in the array `$1`. */
  #selectSql(list: string): string {
    return `SELECT ${list} FROM unnest($1::int8[]) WITH ORDINALITY w (wanted, at),
      LATERAL (SELECT * FROM ${this.#staging.sql} WHERE ${ORDINAL} = wanted OFFSET 0) s`;
  }

  async #fieldOf(error: ServerError & Fields): Promise<string | undefined> {
    const { session, plan } = this.#job;
    const key = JSON.stringify([error.schema, error.table, error.column, error.constraint, error.dataType]);
    if (!this.#fields.has(key)) {
      const ofDomain = plan.table.columns.filter(({ type }) => type.name === error.dataType).map(({ name }) => name);
      const columns = error.table === undefined ? ofDomain : await violatedColumns(session, plan.table, error);
      const field = columns.length === 1 ? plan.fields.find(({ column }) => column.name === columns[0]) : undefined;
      this.#fields.set(key, field?.name);
    }
    return this.#fields.get(key);
  }

  /** A stream's rows are gone, so they are made anew from the staging table. */
  async #read(indexes: readonly number[]): Promise<Map<number, object>> {
    const { session, plan } = this.#job;
    const cells = plan.fields.map((field) => `, ${cellColumn(field)}, ${textColumn(field)}`).join('');
    const list = `${ORDINAL}, coalesce(${SHAPE}, '${this.#staging.shapes.first}')${cells}`;
    const { rows } = await session.query(this.#selectSql(list), [`{${indexes}}`]);
    const made = rows.map((): Fields => ({}));
    for (const field of plan.fields) {
      const at = 1 + 2 * field.index;
      const values = valuesOf(
        field,
        rows.map((row) => row[at + 1]),
      );
      for (const [i, row] of rows.entries()) {
        const text = row[at + 2];
        if (row[1]?.[field.index] !== '0')
          setAt(made[i] as Fields, field.path, typeof text === 'string' ? unparsedValue(field, text) : values[i]);
      }
    }
    return new Map(rows.map((row, i) => [Number(row[0]), made[i] as object]));
  }
}

/** The cells as a query without a class would give them. One that it would refuse stays text. */
function valuesOf(field: SentField, cells: Cells): readonly unknown[] {
  try {
    const texts = cells.map((cell) => [cell ?? null]);
    return scanText(undefined, [{ name: 'value', type: field.column.type }], texts).map((row) => (row as Fields).value);
  } catch (error) {
    if (!(error instanceof ScanError)) throw error;
    return cells.length === 1 ? cells : cells.flatMap((cell) => valuesOf(field, [cell]));
  }
}

/** The value whose encoding is exactly this text, if there is one. Otherwise the text itself. */
function unparsedValue(field: SentField, text: string): unknown {
  try {
    const [value] = valuesOf(field, [text]);
    return field.encoder.text(value) === text ? value : text;
  } catch {
    return text;
  }
}

function setAt(object: Fields, [key, ...rest]: readonly string[], value: unknown): void {
  const name = key as string;
  if (!Object.hasOwn(object, name)) defineKey(object, name, rest.length > 0 ? {} : value);
  if (rest.length > 0) setAt(object[name] as Fields, rest, value);
}
