// One call of a reading function or of `exec`. These are classes for the sake of services: when many calls wait at once,
// V8 takes the object literals that they hold for long-lived, and from then on each outlives its call with all it holds.
import type { ParsedResult } from '../connection/index.js';
import { NoRowsError, TooManyRowsError } from '../errors.js';
import type { QueryCall, QueryResult, TypedColumn } from '../statement/index.js';
import type { PgType } from '../values/index.js';
import type { WireValue } from '../wire/index.js';
import { Collector } from './collector.js';
import type { Form } from './form.js';
import type { BoundSql } from './parameters.js';
import { scanParsed } from './scan-all.js';

/** How many rows a call wants, and what it makes of them. */
interface Expectation {
  readonly limit: number;
  pick(rows: unknown[], count: number, form: Form): unknown;
}

export const ALL: Expectation = { limit: Number.POSITIVE_INFINITY, pick: (rows) => rows };
export const FIRST: Expectation = { limit: 1, pick: (rows) => rows[0] };
export const ONE: Expectation = {
  limit: 1,
  pick(rows, count, { owner = 'value' }) {
    if (count === 1) return rows[0];
    if (count === 0) throw new NoRowsError(`Expected one ${owner}, and the query gave no row.`);
    throw new TooManyRowsError(`Expected one ${owner}, and the query gave ${count} rows.`);
  },
};

abstract class BoundCall {
  readonly kind = 'query';
  readonly text: string;
  readonly values: readonly unknown[];
  readonly named: BoundSql['named'];
  readonly #bound: BoundSql;
  protected form: Form | undefined;

  constructor(bound: BoundSql) {
    this.text = bound.text;
    this.values = bound.values;
    this.named = bound.named;
    this.#bound = bound;
  }

  encode(types: readonly PgType[] | undefined): WireValue[] {
    return this.#bound.encode(types);
  }

  explain(error: unknown): void {
    this.#bound.explain(error, this.form?.target);
  }
}

/** A call that gives rows. */
export class Reading extends BoundCall implements QueryCall<Collector, unknown> {
  declare protected form: Form;
  readonly #expected: Expectation;

  constructor(form: Form, expected: Expectation, bound: BoundSql) {
    super(bound);
    this.form = form;
    this.#expected = expected;
  }

  readonly open = (columns: readonly TypedColumn[]): Collector =>
    new Collector(this.form.readerFor(columns), this.#expected.limit);

  conclude({ sink }: QueryResult<Collector>): unknown {
    return sink && this.#expected.pick(sink.take(), sink.count, this.form);
  }

  answer(result: ParsedResult): unknown {
    return this.#expected.pick(scanParsed(this.form, result), result.rows.length, this.form);
  }
}

/** A call that gives the number of rows affected. */
export class Execution extends BoundCall implements QueryCall<never, number> {
  readonly open = undefined;

  conclude({ rowCount }: QueryResult<never>): number {
    return rowCount;
  }

  answer(result: ParsedResult): number {
    return result.rowCount ?? result.rows.length;
  }
}
