import { isNativeError } from 'node:util/types';
import {
  type AnyResult,
  checkEmptyInput,
  type Outcome,
  type Reject,
  tooManyDeleted,
  tooManyRejected,
  type WriteOptions,
} from '../../bulk/index.js';
import type { WriteOperation } from '../../connection/index.js';
import { type Class, mappingOf } from '../../decorators/index.js';
import { invalidArgument, WriteError } from '../../errors.js';
import { checkOptions, isPlainObject, NAME } from '../../options.js';
import { parseTableName, quoteTable, type TableName } from '../../sql/index.js';
import { Expected, type Received, type ReceivedWrite, type Verdict } from './expected.js';
import { differingKey, isRecord, matches } from './match.js';
import type { ExpectedWrite as Wanted, WriteExpectation } from './types.js';
import { fieldsOf, returnedRow } from './written-rows.js';

type Returns = Parameters<WriteExpectation['returns']>[0];

/** What each operation can do to a row, the usual thing first. A deleted row counts as updated here. */
const OUTCOMES: Record<WriteOperation, readonly [Outcome, ...Outcome[]]> = {
  insert: ['inserted'],
  update: ['updated'],
  upsert: ['inserted', 'updated'],
  bulkInsert: ['inserted'],
  copyInsert: ['inserted'],
  bulkUpsert: ['inserted', 'updated'],
  copyUpsert: ['inserted', 'updated'],
  bulkUpdate: ['updated'],
  bulkDelete: ['updated'],
};

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
const COUNT = { accepts: isCount, expected: 'a whole number, 0 or more' };

const RULES = {
  operation: {
    accepts: (value: unknown) => Object.hasOwn(OUTCOMES, value as string),
    expected: `one of ${Object.keys(OUTCOMES).join(', ')}`,
  },
  rows: {
    accepts: (value: unknown) => typeof value === 'function' || (typeof value === 'object' && value !== null),
    expected: 'an array or a function',
  },
};

function tableOf(target: Class | string): TableName | undefined {
  if (typeof target === 'function') return mappingOf(target).table;
  if (NAME.accepts(target)) return parseTableName(target);
  throw invalidArgument("expectWrite takes a class or a table's name first.");
}

/** An expected write of any kind. */
export class ExpectedWrite extends Expected implements WriteExpectation {
  readonly received: Record<string, unknown>[] = [];
  readonly #target: Class | string;
  readonly #table: string | undefined;
  readonly #wanted: Wanted;
  #returns: Returns | undefined;

  constructor(target: Class | string, expected: Wanted | undefined) {
    const table = tableOf(target);
    const wanted = checkOptions('expectWrite', expected, RULES, invalidArgument);
    super(`${wanted.operation ?? 'write'} on ${table ? quoteTable(table) : (target as Class).name}`);
    this.#target = target;
    this.#table = table && quoteTable(table);
    this.#wanted = wanted;
  }

  returns(countOrRows: Returns): this {
    if (isPlainObject(countOrRows)) {
      checkOptions('returns', countOrRows, { inserted: COUNT, updated: COUNT, deleted: COUNT }, invalidArgument);
    } else if (
      !(Array.isArray(countOrRows)
        ? countOrRows.every((row) => row === undefined || isRecord(row) || isNativeError(row))
        : isCount(countOrRows))
    ) {
      throw invalidArgument('For a write, returns takes a count, { inserted, updated }, or an array of rows.');
    }
    this.#returns = countOrRows;
    return this;
  }

  judge(call: Received): Verdict {
    if (call.kind !== 'write') return false;
    if (this.#table === undefined ? call.target !== this.#target : quoteTable(call.table) !== this.#table) return false;
    const { operation = call.operation } = this.#wanted;
    return operation === call.operation && (!call.complete || this.#judgeRows(call));
  }

  override record(call: Received): void {
    super.record(call);
    for (const row of (call as ReceivedWrite).rows) this.received.push(row);
  }

  protected async answer(received: Received): Promise<unknown> {
    const call = received as ReceivedWrite;
    const options: WriteOptions = call.options;
    const outcomes = this.#outcomes(call);
    const deleted = this.#deleted(call);
    const rejected = await this.#reject(call, outcomes);
    const count = (outcome: Outcome): number => outcomes.filter((each) => each === outcome).length;
    const counts: AnyResult =
      call.operation === 'bulkDelete'
        ? { deleted: count('updated') }
        : { inserted: count('inserted'), updated: count('updated'), skipped: count('skipped') };
    if (options.onReject) counts.rejected = rejected;
    if (options.deleteMissing) counts.deleted = deleted;
    if (!call.returning) return counts;

    const stored = Array.isArray(this.#returns) ? this.#returns : [];
    // An upsert gives the stored row even where it skipped it.
    const givesSkipped = OUTCOMES[call.operation].length > 1 && !Array.isArray(this.#returns);
    const rows = call.rows.map((fields, index) =>
      outcomes[index] === 'rejected' || (outcomes[index] === 'skipped' && !givesSkipped)
        ? undefined
        : returnedRow(call.target, fields, stored[index] ?? {}),
    );
    if (call.operation === 'bulkDelete') return { ...counts, rows };
    if (rows[0] || (call.operation !== 'insert' && call.operation !== 'upsert')) return { ...counts, rows, outcomes };
    throw new WriteError('ROW_SKIPPED', 'The mock skipped the row, so there is none to give back.', { rowIndex: 0 });
  }

  /** What `deleteMissing` deletes, within its bounds. */
  #deleted({ operation, rows, options }: ReceivedWrite): number {
    const { deleteMissing }: WriteOptions = options;
    const deleted = (isPlainObject(this.#returns) ? (this.#returns.deleted as number | undefined) : undefined) ?? 0;
    if (deleted > 0 && !deleteMissing)
      throw invalidArgument(`The mock was told to return deleted, but this ${operation} has no deleteMissing.`);
    if (rows.length === 0) checkEmptyInput(options);
    const max = typeof deleteMissing === 'object' ? deleteMissing.max : undefined;
    if (max !== undefined && deleted > max) throw tooManyDeleted(deleted, max);
    return deleted;
  }

  /** Passes the refused rows to `onReject`, and gives their number. Without that option, the first fails the call. */
  async #reject(
    { rows, refused, options }: ReceivedWrite,
    outcomes: readonly (Outcome | 'rejected')[],
  ): Promise<number> {
    const { onReject, maxRejected }: WriteOptions = options;
    let count = 0;
    for (const [rowIndex, outcome] of outcomes.entries()) {
      if (outcome !== 'rejected') continue;
      const scripted = { row: rows[rowIndex], error: (this.#returns as readonly unknown[] | undefined)?.[rowIndex] };
      const { row, error } = (refused.get(rowIndex) ?? scripted) as Pick<Reject, 'row' | 'error'>;
      if (onReject === undefined) throw Object.assign(error, { rowIndex });
      if (count++ === maxRejected) throw tooManyRejected(maxRejected, rowIndex, error);
      await onReject({ rowIndex, row, field: error.field, error });
    }
    return count;
  }

  #judgeRows({ rows, target }: ReceivedWrite): Verdict {
    const wanted = this.#wanted.rows;
    if (wanted === undefined) return true;
    if (!Array.isArray(wanted)) return matches(wanted, rows) || 'the rows differ';
    if (wanted.length !== rows.length) return `the call has ${rows.length} rows, not ${wanted.length}`;
    for (const [index, row] of rows.entries()) {
      const given: unknown = wanted[index];
      const matcher = target && given instanceof target ? fieldsOf(target, given) : given;
      const key = isRecord(matcher) ? differingKey(matcher, row) : undefined;
      if (key !== undefined) return `row ${index} differs in ${key}`;
      if (!isRecord(matcher) && !matches(matcher, row)) return `row ${index} differs`;
    }
    return true;
  }

  #outcomes({ operation, rows, refused }: ReceivedWrite): (Outcome | 'rejected')[] {
    const possible = OUTCOMES[operation];
    const returns = this.#returns ?? rows.length - refused.size;
    const misfit = (what: string) =>
      invalidArgument(
        `The mock was told to return ${what}, which does not fit this ${operation} of ${rows.length} rows.`,
      );
    if (Array.isArray(returns)) {
      if (returns.length !== rows.length) throw misfit(`${returns.length} rows`);
      return rows.map((_, index) => {
        if (refused.has(index) || isNativeError(returns[index])) return 'rejected';
        return returns[index] === undefined ? 'skipped' : possible[0];
      });
    }
    const counts = (typeof returns === 'number' ? { [possible[0]]: returns } : returns) as Record<string, number>;
    const { inserted = 0, updated = 0 } = counts;
    const impossible =
      (inserted > 0 && !possible.includes('inserted')) || (updated > 0 && !possible.includes('updated'));
    if (impossible || inserted + updated > rows.length - refused.size) throw misfit(JSON.stringify(returns));
    let taken = 0;
    return rows.map((_, index) => {
      if (refused.has(index)) return 'rejected';
      return ++taken <= inserted ? 'inserted' : taken <= inserted + updated ? 'updated' : 'skipped';
    });
  }
}
