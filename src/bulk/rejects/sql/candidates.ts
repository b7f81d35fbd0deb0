// Finds the rows that look bad, and every row that shares a key or a unique value with one of those. No other row can
// affect them, so a dry run of these candidates rejects the same rows as a dry run of all.
import { isDeepStrictEqual } from 'node:util';
import {
  type Constraint,
  columnsIn,
  type TableColumn,
  type TableInfo,
  type UniqueIndex,
} from '../../../catalog/index.js';
import { quoteIdentifier } from '../../../sql/index.js';
import { HAS_KEY, keyColumn, keyedSql, matchSql, proposedRowSql, proposedSql } from '../../general/sql/key.js';
import type { Key } from '../../plan/key.js';
import { mindsDuplicates, type WritePlan } from '../../plan/plan.js';
import { SET, type Shapes } from '../../rows/shapes.js';
import { cellColumn, givenSql, ORDINAL, SHAPE, type Source } from '../../rows/source.js';

const DEFAULT_COLLATION = 'pg_catalog."default"';

const columnsNamed = ({ columns }: TableInfo, names: readonly (string | undefined)[]): TableColumn[] =>
  names.flatMap((name) => columns.filter((column) => column.name === name));

function keyOf(table: TableInfo, { columns, predicateSql, nullsNotDistinct }: UniqueIndex): Key {
  const collate = (collation: string | undefined) => (collation ? ` COLLATE ${collation}` : '');
  return {
    columns: columns.flatMap(({ name, collation }) =>
      columnsNamed(table, [name]).map((column) => ({
        column,
        collate: collation === DEFAULT_COLLATION && collation === column.collation ? '' : collate(collation),
      })),
    ),
    expressions: columns.flatMap(({ sql, collation }) => (sql ? { sql, collate: collate(collation) } : [])),
    fields: [],
    predicateSql,
    nullsNotDistinct,
    unique: true,
    arbitrable: false,
    indexed: false,
    enforced: true,
    deferred: undefined,
    temporal: undefined,
  };
}

/** The unique indexes on which a row can clash, as keys. */
function uniqueKeys({ action, key, table }: WritePlan): Key[] {
  const essence = ({ columns, expressions, predicateSql, nullsNotDistinct }: Key) => [
    new Map(columns.map(({ column, collate }) => [column.name, collate])),
    [expressions, predicateSql, nullsNotDistinct],
  ];
  const keys = table.uniqueIndexes.map((index) => keyOf(table, index));
  return action === 'insert' ? keys : keys.filter((each) => !isDeepStrictEqual(essence(each), essence(key as Key)));
}

/** Whether each row either keeps its stored values in these indexes, or takes those that it would be inserted with. */
export function showsUniqueValues(plan: WritePlan, shapes: Shapes): boolean {
  const { table, fields, key } = plan;
  return uniqueKeys(plan).every(({ columns, expressions, predicateSql = '' }) => {
    const computed = columnsIn(table.columns, [predicateSql, ...expressions.map(({ sql }) => sql)].join(' '));
    const named = [...columns.map(({ column }) => column), ...computed];
    const read = new Set(
      named.flatMap((column) => (column.generatedSql ? columnsIn(table.columns, column.generatedSql) : column)),
    );
    const sent = fields.filter(({ column }) => read.has(column));
    if (sent.some(({ setSql }) => setSql)) return false;
    if (read.size === 1 || !sent.some((field) => field.updated && shapes.some(field, SET))) return true;
    const isKey = (column: TableColumn) => key?.columns.some((each) => each.column === column);
    return (
      sent.filter((field) => shapes.every(field, SET) && (field.updated || isKey(field.column))).length === read.size
    );
  });
}

function failingSql(plan: WritePlan, { sql, shapes }: Source, constraints: readonly Constraint[]): string {
  const nulls = plan.fields
    .filter(({ column }) => column.notNull && !column.generatedSql)
    .map((field) => {
      const needsValue = plan.action === 'insert' && !field.column.defaultSql;
      return `${needsValue || givenSql(shapes, field)} AND num_nulls(s.${cellColumn(field)}) = 1`;
    });
  const checks = constraints.flatMap(({ checkSql, childSql }) => (checkSql && !childSql ? `(${checkSql})` : []));
  const all = checks.join(' AND ') || 'true';
  const proposed = proposedRowSql(plan, shapes, columnsIn(plan.table.columns, all));
  return `SELECT ${ORDINAL} FROM (${sql}) s, LATERAL (${proposed}) p WHERE ${[...nulls, `NOT (${all})`].join(' OR ')}`;
}

function orphansSql(plan: WritePlan, { sql, shapes }: Source, { parentSql, columns, referenced }: Constraint): string {
  const values = columnsNamed(plan.table, columns).map((column) => proposedSql(plan, shapes, column));
  return `SELECT ${ORDINAL} FROM (${sql}) s WHERE num_nulls(${values}) = 0
AND NOT EXISTS (SELECT FROM ${parentSql} p WHERE (${referenced.map((name) => `p.${quoteIdentifier(name)}`)}) = (${values}))`;
}

const keyColumns = (key: Key): string[] => [...key.columns, ...key.expressions].map((_, at) => keyColumn(at));

/** The rows whose key is among `keys`, a SELECT of distinct ones. As arrays, values compare as their type has it, and NULLs are equal. */
function havingKeySql(plan: WritePlan, key: Key, source: Source, keys: string): string {
  const same = keyColumns(key).map((column) => `ARRAY[k.${column}] = ARRAY[s.${column}]`);
  return `SELECT ${ORDINAL} FROM (${keyedSql(plan, key, source)}) s
WHERE ${HAS_KEY} AND EXISTS (SELECT FROM (${keys}) k WHERE ${same.join(' AND ')})`;
}

function sharingSql(plan: WritePlan, key: Key, source: Source): string {
  const columns = keyColumns(key);
  const twice = `SELECT ${columns} FROM (${keyedSql(plan, key, source)}) s WHERE ${HAS_KEY} GROUP BY ${columns} HAVING count(*) > 1`;
  return havingKeySql(plan, key, source, twice);
}

/** Each row that takes a unique value of another stored row, as `"#taker"`. An update or upsert also gives that row. */
function clashesSql(plan: WritePlan, unique: Key, source: Source): string {
  const matched = `FROM (${keyedSql(plan, unique, source)}) s JOIN ${plan.tableSql} t ON ${matchSql(unique)}`;
  if (plan.action === 'insert') return `SELECT s.${ORDINAL} AS "#taker" ${matched}`;
  const key = { ...(plan.key as Key), indexed: false };
  const self = `SELECT ${[ORDINAL, SHAPE, ...plan.fields.map(cellColumn)].map((column) => `s.${column}`)}`;
  const isOwn = `EXISTS (SELECT FROM (${keyedSql(plan, key, { ...source, sql: self })}) s WHERE ${matchSql(key)} OFFSET 0)`;
  return `SELECT s.${ORDINAL} AS "#taker", t.* ${matched} WHERE ${isOwn} IS FALSE`;
}

/** The input's rows for the stored ones in a table of `clashesSql`. They may give the value up. */
function holdersSql(plan: WritePlan, source: Source, clashes: string): string {
  const key = { ...(plan.key as Key), indexed: false };
  return `SELECT s.${ORDINAL} FROM (${keyedSql(plan, key, source)}) s JOIN ${clashes} t ON ${matchSql(key)}`;
}

/** The statements that copy the candidates among the staged `source` into the new table `name`. They change settings. */
export function candidatesSql(
  plan: WritePlan,
  source: Source,
  constraints: readonly Constraint[],
  name: string,
): string[] {
  const { action, key, options } = plan;
  const uniques = uniqueKeys(plan);
  const foreignKeys = constraints.filter((each) => each.parentSql && !each.isIncoming && !each.isDerived);
  const clashing = (options.onConflict ? [] : uniques).map((unique, at) => ({ unique, table: `${name}_clashes${at}` }));
  const marks = `${name}_marks`;
  const refused = [
    failingSql(plan, source, constraints),
    ...foreignKeys.map((constraint) => orphansSql(plan, source, constraint)),
    ...clashing.map(({ table }) => `SELECT "#taker" FROM ${table}`),
  ];
  const involved = [
    `TABLE ${marks}`,
    ...uniques.map((unique) => sharingSql(plan, unique, source)),
    ...(action === 'insert' ? [] : clashing).map(({ table }) => holdersSql(plan, source, table)),
  ];
  const rowsIn = (indexes: string) => `SELECT * FROM (${source.sql}) s WHERE ${ORDINAL} = ANY (${indexes})`;
  const copying = [`CREATE TEMPORARY TABLE ${name} AS ${rowsIn(involved.join('\nUNION ALL '))}`];
  if (key && mindsDuplicates(plan)) {
    const keyed = keyedSql(plan, key, { ...source, sql: `TABLE ${name}` });
    const candidateKeys = `SELECT DISTINCT ${keyColumns(key)} FROM (${keyed}) s WHERE ${HAS_KEY}`;
    const duplicates = `${havingKeySql(plan, key, source, candidateKeys)} EXCEPT SELECT ${ORDINAL} FROM ${name}`;
    copying.push(`INSERT INTO ${name} ${rowsIn(duplicates)}`);
  }
  return [
    ...clashing.map(({ unique, table }) => `CREATE TEMPORARY TABLE ${table} AS ${clashesSql(plan, unique, source)}`),
    `CREATE TEMPORARY TABLE ${marks} AS ${refused.join('\nUNION ALL ')}`,
    // The rest joins tables that have neither statistics nor indexes, where a loop would take the square of the rows.
    'SET LOCAL enable_nestloop = off',
    ...copying,
    'SET LOCAL enable_nestloop = on',
    `CREATE INDEX ON ${name} (${ORDINAL})`,
  ];
}
