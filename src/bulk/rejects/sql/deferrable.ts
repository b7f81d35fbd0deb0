// Finds the input rows that may break a deferred constraint, by comparing the table before a write and after it.
// Without them and the rows that need them, the others satisfy it.
import type { Constraint, TableColumn } from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { HAS_KEY, keyedSql, matchSql, winnersSql } from '../../general/sql/key.js';
import type { Key } from '../../plan/key.js';
import type { WritePlan } from '../../plan/plan.js';
import { ORDINAL, type Source } from '../../rows/source.js';

/** Statements for around a write of all rows that have a key. */
export interface Comparison {
  /** A SELECT of the rows that have none, and so could not be found in the table afterwards. */
  readonly keyless: string;
  readonly before: readonly string[];
  readonly after: readonly string[];
  /** After those, a SELECT of the rows in doubt. */
  readonly uncertain: string;
}

/** What one constraint adds to a comparison. */
interface Part {
  readonly before: string;
  readonly after: readonly string[];
  /** A SELECT of rows, each beside one without which it breaks the constraint. */
  readonly needs: string;
  /** A SELECT of the rows that break it. */
  readonly offenders: string;
  /** A SELECT of the rows that take a unique value. */
  readonly takers?: string;
}

interface Scope {
  readonly plan: WritePlan;
  /** A SELECT of the rows without the dropped duplicates, with their keys. */
  readonly winners: string;
  /** The tables of the values before and after. */
  readonly old: string;
  readonly now: string;
  /** The table of the rows that keep a contested value, wherever they are in the input. */
  readonly first: string;
}

const valueList = (expressions: readonly string[]): string => expressions.map((sql, i) => `${sql} AS v${i}`).join(', ');
const valuesOf = (row: string, from: number, to: number): string =>
  Array.from({ length: to - from }, (_, i) => `${row}.v${from + i}`).join(', ');

/** Each of those rows `at` with the `ctid` and some values of its stored row. */
function storedSql({ plan, winners }: Scope, table: string, values: readonly string[], where: string): string {
  return `SELECT s.${ORDINAL} AS at, t.tableoid AS rel, t.ctid AS tid, ${valueList(values)}
FROM (${winners}) s JOIN ${table} t ON ${matchSql(plan.key as Key)} WHERE ${where}`;
}

function indexPart(scope: Scope, { parts, columns, childSql, predicateSql, nullsNotDistinct }: Constraint): Part {
  const { plan, old, now, first } = scope;
  const compared = parts.map(({ sql, operator }, i) => {
    if (operator) return { sql, operator };
    const { base, equalsSql } = plan.table.columns.find(({ name }) => name === columns[i]) as TableColumn;
    return { sql: `${sql}::${base.bareSql}`, operator: equalsSql };
  });
  const values = compared.map(({ sql }) => sql);
  const [table, where] = [childSql ?? plan.tableSql, predicateSql ?? 'true'];
  const clashing = (row: string): string => {
    const tests = compared.map(({ operator }, i) => {
      const bothNull = nullsNotDistinct ? ` OR u.v${i} IS NULL AND ${row}.v${i} IS NULL` : '';
      return `(u.v${i} ${operator} ${row}.v${i}${bothNull})`;
    });
    const all = `SELECT tableoid AS rel, ctid AS tid, ${valueList(values)} FROM ${table} WHERE ${where}`;
    return `SELECT rel, tid FROM (${all}) u WHERE ${tests.join(' AND ')}`;
  };
  const image = (row: string) => `ROW(${valuesOf(row, 0, values.length)})::text`;
  const rank = (row: string) => `(NOT EXISTS (SELECT FROM ${first} f WHERE f.at = ${row}.at OFFSET 0), ${row}.at)`;
  const stored = storedSql(scope, table, values, where);
  return {
    before: `CREATE TEMPORARY TABLE ${old} AS ${stored}`,
    after: [
      `CREATE TEMPORARY TABLE ${now} AS SELECT * FROM (${stored}) n
      WHERE NOT EXISTS (SELECT FROM ${old} o WHERE o.at = n.at AND ${image('o')} = ${image('n')})`,
      `CREATE INDEX ON ${now} (tid)`,
    ],
    needs: `SELECT n.at, o.at FROM ${old} o, LATERAL (${clashing('o')} OFFSET 0) u, ${now} n
      WHERE n.tid = u.tid AND n.rel = u.rel AND n.at <> o.at`,
    offenders: `SELECT at FROM ${now} m WHERE EXISTS (${clashing('m')} AND (u.rel, u.tid) <> (m.rel, m.tid) AND NOT EXISTS (
      SELECT FROM ${now} n WHERE n.tid = u.tid AND n.rel = u.rel AND ${rank('n')} > ${rank('m')} OFFSET 0) OFFSET 0)`,
    takers: `SELECT at FROM ${now}`,
  };
}

function selfReferencePart(scope: Scope, { columns, referenced, childSql }: Constraint): Part {
  const { plan, old, now } = scope;
  const values = [...referenced, ...columns].map((name) => `t.${quoteIdentifier(name)}`);
  const own = (row: string) => valuesOf(row, 0, referenced.length);
  const parent = (row: string) => valuesOf(row, referenced.length, values.length);
  const stored = storedSql(scope, childSql ?? plan.tableSql, values, 'true');
  return {
    before: `CREATE TEMPORARY TABLE ${old} AS ${stored}`,
    after: [`CREATE TEMPORARY TABLE ${now} AS ${stored}`],
    // A sync's deletion depends on the rows that move to another parent.
    needs: `SELECT m.at, n.at FROM ${now} m JOIN ${now} n ON (${parent('m')}) = (${own('n')})
      WHERE m.at <> n.at AND NOT EXISTS (SELECT FROM ${old} o WHERE o.at = n.at AND (${own('o')}) = (${own('n')}))
      UNION ALL SELECT NULL, at FROM ${now} n JOIN ${old} o USING (at) WHERE (${parent('n')}) IS DISTINCT FROM (${parent('o')})`,
    offenders: `SELECT at FROM ${now} m WHERE num_nulls(${parent('m')}) = 0
      AND NOT EXISTS (SELECT FROM ${plan.tableSql} t WHERE (${values.slice(0, referenced.length)}) = (${parent('m')}))`,
  };
}

/** `source` is a staging table, and `constraints` are indexes and foreign keys to the table itself. */
export function comparisonFor(plan: WritePlan, source: Source, constraints: readonly Constraint[]): Comparison {
  const key = plan.key as Key;
  const named = (suffix: string) => `${source.staging}_${suffix}`;
  const [needs, first, winners] = [named('needs'), named('first'), winnersSql(plan, key, source)];
  const parts = constraints.map((constraint, i) => {
    const scope = { plan, winners, first, old: named(`old${i}`), now: named(`now${i}`) };
    return constraint.isIndex ? indexPart(scope, constraint) : selfReferencePart(scope, constraint);
  });
  const withNeedy = (rows: readonly string[]): string => `WITH RECURSIVE needy (at) AS (
    (${rows.join(') UNION (')}) UNION SELECT taker FROM needy, LATERAL (SELECT taker FROM ${needs} WHERE giver = at OFFSET 0) n
  ) SELECT at FROM needy WHERE at IS NOT NULL`;
  const isNeeded = `EXISTS (SELECT FROM ${needs} WHERE giver = at)`;
  const keyless = `SELECT ${ORDINAL} FROM (${keyedSql(plan, key, source)}) s WHERE NOT ${HAS_KEY}`;
  // These must not take a value ahead of an earlier row that has no key.
  const behindKeyless = parts.flatMap(({ takers }) =>
    takers ? `${takers} WHERE at > (SELECT min(${ORDINAL}) FROM (${keyless}) s) AND NOT ${isNeeded}` : [],
  );
  return {
    keyless,
    before: parts.map((part) => part.before),
    after: [
      ...parts.flatMap((part) => part.after),
      `CREATE TEMPORARY TABLE ${needs} (taker, giver) AS ${parts.map((part) => part.needs).join(' UNION ALL ')}`,
      `CREATE INDEX ON ${needs} (giver)`,
      // Rows that swap values. Rejecting one would reject the others too, and free the value for no row.
      `CREATE TEMPORARY TABLE ${first} AS ${withNeedy([`SELECT taker FROM ${needs} WHERE giver > taker`])} AND ${isNeeded}`,
      `CREATE INDEX ON ${first} (at)`,
    ],
    uncertain: withNeedy([...parts.map((part) => part.offenders), ...behindKeyless]),
  };
}
