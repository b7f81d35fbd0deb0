import { quoteIdentifier, quoteTable } from '../../../sql/index.js';
import type { WriteRequest } from '../../options.js';
import type { Field, WritePlan } from '../../plan/plan.js';
import { fieldCondition } from '../../plan/readable.js';

// What a row has for a field.
/** Nothing. */
export const ABSENT = '0';
/** A value that no cast changes. */
export const EXACT = '1';
/** A value that is compared with the stored one. */
export const COMPARED = '2';
/** One that also may not be readable once it is stored. */
export const UNSURE = '3';

const NOW = /^(?:now\(\)|CURRENT_TIMESTAMP)$/;

/** Whether the server fills the column with something that may not be readable. */
const isFilledIn = ({ column: { defaultSql, generatedSql } }: Field): boolean =>
  generatedSql !== undefined || (defaultSql !== undefined && !NOW.test(defaultSql));

/**
 * The INSERT of one row, whose `shape` has one of the characters above for each field. If it `checks` anything, it
 * returns one more column, and fails by dividing by zero or for comparing different types.
 */
export function plainInsertSql({ table, mapping }: WriteRequest, plan: WritePlan, shape: string) {
  const { fields, options, returning = [] } = plan;
  const given = fields.filter(({ index }) => shape[index] !== ABSENT);
  const markOf = (field: Field) => shape[fields.find(({ column }) => column === field.column)?.index ?? -1] ?? ABSENT;
  const parameters = given.map((_, at) => `$${at + 1}`);

  const compared = given.flatMap(({ index, column, columnSql }, at) =>
    shape[index] === EXACT
      ? []
      : { stored: `t.${columnSql}`, sent: `${parameters[at]}${column.typmod < 0 ? '' : `::${column.typeSql}`}` },
  );
  const rowOf = (side: 'stored' | 'sent') => `ROW(${compared.map((pair) => pair[side]).join(', ')})`;
  const conditions = returning
    .filter((field) => markOf(field) === UNSURE || (markOf(field) === ABSENT && isFilledIn(field)))
    .flatMap((field) => fieldCondition(field, mapping) || []);
  if (compared.length > 0) conditions.unshift(`pg_catalog.record_image_eq(${rowOf('stored')}, ${rowOf('sent')})`);

  const overriding = options.overrideIdentity ? ' OVERRIDING SYSTEM VALUE' : '';
  const values =
    given.length > 0
      ? `(${given.map(({ columnSql }) => columnSql).join(', ')})${overriding} VALUES (${parameters.join(', ')})`
      : 'DEFAULT VALUES';
  const returned = returning.map(({ column }) => `t.${quoteIdentifier(column.name)}`);
  if (conditions.length > 0) returned.push(`1 / (${conditions.join(' AND ')})::int`);
  // By the name as it was given, which the search path may have led to another table by now.
  const text = `INSERT INTO ${quoteTable(table)} AS t ${values} RETURNING ${returned.join(', ')}`;
  return { text, checks: conditions.length > 0 };
}
