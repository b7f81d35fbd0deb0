import { types } from 'node:util';
import { invalidArgument } from '../../errors.js';
import { isBlank, tokenize } from '../../sql/index.js';
import { Expected, type Received, type Verdict } from './expected.js';
import { differingKey, isRecord, matches } from './match.js';
import type { MockPool, QueryExpectation } from './types.js';

type Query = Extract<Received, { kind: 'query' }>;
type SqlMatcher = Parameters<MockPool['expectQuery']>[0];
type ParamsMatcher = Parameters<MockPool['expectQuery']>[1];

/** SQL on one line, for patterns and messages. */
export function oneLine(sql: string): string {
  return [...tokenize(sql)]
    .map((token) => (isBlank(token) ? '\0' : token.text))
    .join('')
    .replace(/\0+/g, ' ')
    .trim();
}

/** What is left of SQL without its layout. */
function essenceOf(sql: string): string {
  const tokens = [...tokenize(sql)].filter((token) => !isBlank(token)).map((token) => token.text);
  while (tokens.at(-1) === ';') tokens.pop();
  return tokens.join('\0');
}

function labelOf(sql: SqlMatcher): string {
  if (typeof sql === 'string') return `query ${oneLine(sql)}`;
  if (types.isRegExp(sql)) return `query matching ${sql}`;
  if (typeof sql === 'function') return `query matching ${sql.name || 'a function'}`;
  throw invalidArgument('expectQuery takes the SQL as a string, a RegExp or a function.');
}

/** An expected reading call, `exec` or `query`. */
export class ExpectedQuery extends Expected implements QueryExpectation {
  readonly calls: QueryExpectation['calls'][number][] = [];
  readonly #sql: SqlMatcher;
  readonly #params: ParamsMatcher;
  #rows: readonly object[] = [];
  #rowCount = 0;

  constructor(sql: SqlMatcher, params: ParamsMatcher) {
    super(labelOf(sql));
    if (params !== undefined && typeof params !== 'function' && (typeof params !== 'object' || params === null)) {
      throw invalidArgument('expectQuery takes the parameters as an array, an object or a function.');
    }
    this.#sql = sql;
    this.#params = params;
  }

  returns(rowsOrCount: readonly object[] | number): this {
    if (Array.isArray(rowsOrCount) && rowsOrCount.every((row) => typeof row === 'object' && row !== null)) {
      this.#rows = rowsOrCount;
      this.#rowCount = rowsOrCount.length;
    } else if (Number.isSafeInteger(rowsOrCount) && (rowsOrCount as number) >= 0) {
      this.#rows = [];
      this.#rowCount = rowsOrCount as number;
    } else {
      throw invalidArgument('For a query, returns takes an array of rows, as in [{ count: 3 }], or a number of rows.');
    }
    return this;
  }

  judge(call: Received): Verdict {
    return call.kind === 'query' && this.#matchesSql(call) && this.#judgeParams(call);
  }

  override record(call: Received): void {
    super.record(call);
    const { text, values } = call as Query;
    this.calls.push({ text, values: [...values] });
  }

  protected answer(call: Received): unknown {
    const rows = this.#rows.map((row) => (Array.isArray(row) ? [...row] : { ...row }));
    return (call as Query).answer({ rows, rowCount: this.#rowCount });
  }

  #matchesSql({ text, named }: Query): boolean {
    const sql = this.#sql;
    const written = named?.sql ?? text;
    if (typeof sql === 'string') return essenceOf(sql) === essenceOf(written);
    return matches(sql, written) || (types.isRegExp(sql) && matches(sql, oneLine(written)));
  }

  #judgeParams({ values, named }: Query): Verdict {
    const params = this.#params;
    if (params === undefined) return true;
    if (isRecord(params)) {
      if (named === undefined) return 'the call has no named parameters';
      const name = differingKey(params, Object.fromEntries(named.names.map((each, index) => [each, values[index]])));
      return name === undefined || `the parameter @${name} differs`;
    }
    if (!Array.isArray(params)) return matches(params, [...values]) || 'the parameters differ';
    if (params.length !== values.length) return `the call has ${values.length} parameters, not ${params.length}`;
    const index = params.findIndex((matcher, position) => !matches(matcher, values[position]));
    return index < 0 || `the parameter $${index + 1} differs`;
  }
}
