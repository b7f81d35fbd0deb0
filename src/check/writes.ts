// Checks a write call against its table. The write path itself does the planning, and gives the errors.
import { makePlan, requestFor, type WritePlan } from '../bulk/index.js';
import { missingTableMessage, type TableColumn, type TableInfo } from '../catalog/index.js';
import { BoundSql } from '../scan/index.js';
import { quoteTable } from '../sql/index.js';
import { maySet } from './nulls/index.js';
import { NOT_NULL_VIOLATION, type Setting, SILENCED, UNDEFINED_COLUMN, UNDEFINED_TABLE } from './setting.js';
import {
  attempt,
  concat,
  levelsOf,
  madeBy,
  type OptionSql,
  type Query,
  Refusal,
  refusedAt,
  silenced,
  type Write,
} from './source/index.js';
import { findingOf, type Judged } from './verdict.js';

/** What is wrong with a write, and the queries by which the server can judge the SQL in its options. */
interface CheckedWrite extends Judged {
  readonly queries: readonly Query[];
}

/** A query in which an option's SQL sees the names and types that it sees in the write. It is only ever parsed. */
function queryFor({ option, field, sql, node, bound, isString }: OptionSql, table: TableInfo, plan: WritePlan): Query {
  const name = quoteTable(table);
  const from = `FROM ${name} stored${option === 'set' || option === 'updateWhere' ? `, ${name} excluded` : ''}`;
  const column = plan.fields.find((each) => each.name === field)?.column;
  const cast = column ? `::${column.base.bareSql}` : '';
  const [before, after] = option === 'set' ? ['SELECT (', `\n)${cast} ${from}`] : [`SELECT ${from} WHERE (`, '\n)'];
  const whole = concat([madeBy(node, before), sql, madeBy(node, after)]);
  const looksLikeValue = option === 'set' && isString && !/\b(?:stored|excluded)\b|\(/i.test(sql.text);
  return {
    sql: whole,
    sqlNode: node,
    bound: new BoundSql(whole.text, bound.values),
    paramsNode: node,
    form: undefined,
    declared: undefined,
    hint: looksLikeValue
      ? `A string in set is run as SQL. To store a value, write ${field}: sql\`\${value}\`.`
      : undefined,
  };
}

/** The columns that an insert fails without. Those that a trigger or a rule may fill in are left aside. */
function requiredColumns(table: TableInfo): TableColumn[] {
  if (table.hasRules || table.remote || !table.kind.endsWith('table')) return [];
  return table.columns.filter(
    ({ name, notNull, defaultSql, generatedSql, identity }) =>
      notNull && !defaultSql && !generatedSql && !identity && !maySet(table.rowTriggers, 'insert', name),
  );
}

/** A row's values in the order of the plan's fields. Throws the error that the call would throw for the row's keys. */
function cellsOf(plan: WritePlan, row: object, rowIndex: number): unknown[] {
  const cells: unknown[] = [];
  plan.read(row, rowIndex, cells);
  return cells;
}

function rowRefusals({ rows, options }: Write, plan: WritePlan, required: readonly TableColumn[]): Refusal[] {
  // With `onReject`, a bad row does not fail the call.
  if (Object(options).onReject) return [];
  return rows.flatMap(({ node, fullest, barest }, rowIndex): Refusal | Refusal[] => {
    const [cells, other] = [fullest, barest].map((row) =>
      attempt(() => refusedAt(node, () => cellsOf(plan, row, rowIndex))),
    );
    if (cells instanceof Refusal) return other instanceof Refusal && other.code === cells.code ? cells : [];
    return required.flatMap((column) => {
      const at = plan.fields.findIndex((field) => field.column === column);
      if ((cells as unknown[])[at]) return [];
      const field = plan.fields[at]?.name ?? `"${column.name}"`;
      const message = `The row gives no value for ${field}, and the column "${column.name}" is NOT NULL without a default.`;
      return new Refusal({ code: NOT_NULL_VIOLATION, message }, node);
    });
  });
}

/** Why a table, column or index that is missing from the database may be there when the program runs. */
function excuseFor(
  { code, message }: Pick<Refusal, 'code' | 'message'>,
  { target }: Write,
  table: string,
  setting: Setting,
): string | undefined {
  const { created, classes, program } = setting;
  if (code === 'NO_UNIQUE_INDEX') return created.explain(code, table);
  if (code !== 'UNKNOWN_TABLE' && code !== 'UNKNOWN_COLUMN') return undefined;
  const levels = typeof target === 'string' ? [] : levelsOf(classes.sourceOf(target));
  const declarations = levels.flatMap(({ node, fields }) => [node, ...[...fields.values()].map((field) => field.node)]);
  if (silenced(program, declarations).size > 0) return SILENCED;
  if (code === 'UNKNOWN_TABLE') return created.explain(UNDEFINED_TABLE, table);
  return created.explain(UNDEFINED_COLUMN, /"([^"]+)"/.exec(message)?.[1]);
}

/** Checks all of a write but the SQL in its options, for which it gives queries. */
export async function checkWrite(write: Write, setting: Setting): Promise<CheckedWrite> {
  const request = attempt(() => refusedAt(write.node, () => requestFor(write.name, write.target, write.options)));
  if (request instanceof Refusal) return { findings: [findingOf(request)], stopped: true, queries: [] };
  if (request instanceof Error) return { findings: [], gap: request.message, queries: [] };
  const refused = (refusals: readonly Refusal[], queries?: readonly Query[]): CheckedWrite => {
    const excuses = refusals.map((refusal) => excuseFor(refusal, write, request.table.name, setting));
    const findings = refusals.filter((_, at) => !excuses[at]).map(findingOf);
    return { findings, gap: excuses.find(Boolean), stopped: !queries && findings.length > 0, queries: queries ?? [] };
  };

  const table = await setting.findTable(request.table);
  if (table === undefined) {
    const excuse = excuseFor({ code: 'UNKNOWN_TABLE', message: '' }, write, request.table.name, setting);
    if (excuse) return { findings: [], gap: excuse, queries: [] };
    const message = await missingTableMessage(setting.session, request.table);
    return refused([new Refusal({ code: 'UNKNOWN_TABLE', message }, write.targetNode)]);
  }
  const plan = attempt(() => refusedAt(write.node, () => makePlan(request, table)));
  if (plan instanceof Refusal) return refused([plan]);
  if (plan instanceof Error) return { findings: [], gap: plan.message, queries: [] };
  return refused(
    rowRefusals(write, plan, request.action === 'insert' ? requiredColumns(table) : []),
    write.sql.map((sql) => queryFor(sql, table, plan)),
  );
}
