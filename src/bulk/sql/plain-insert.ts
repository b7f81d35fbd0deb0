import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import { builtinName } from '../../values/index.js';
import type { Field, WritePlan } from '../plan/plan.js';
import { fieldCondition } from '../plan/readable.js';
import type { WriteRequest } from '../request.js';

// What a row has for a field.
/** Nothing. */
export const ABSENT = '0';
/** A value that no cast changes. */
export const EXACT = '1';
/** A value that is compared with the stored one. */
export const COMPARED = '2';
/** One that also may not be readable once it is stored. */
export const UNSURE = '3';
/** A float beyond the safe integers. An `int8` or `numeric` column would refuse it, and yet be equal to it. */
export const HUGE = '4';

const NOW = /^(?:now\(\)|CURRENT_TIMESTAMP)$/;

/** Whether the server fills the column with something that may not be readable. */
const isFilledIn = ({ column: { defaultSql, generatedSql } }: Field): boolean =>
  generatedSql !== undefined || (defaultSql !== undefined && !NOW.test(defaultSql));

/** Whether `=`, which costs the server less, shows a cast too: the type is never cast to another to be compared. */
const hasTellingEquals = ({ column }: Field): boolean => /^(?:float8|jsonb)$/.test(builtinName(column.type) ?? '');

/**
 * The INSERT of one row, whose `shape` has one of the characters above for each field. If it `checks` anything, it
 * returns one more column, and fails by dividing by zero or for comparing different types.
 */
export function plainInsertSql({ table, mapping }: WriteRequest, plan: WritePlan, shape: string) {
  const { fields, options, returning = [] } = plan;
  const given = fields.filter(({ index }) => shape[index] !== ABSENT);
  const markOf = (field: Field) => shape[fields.find(({ column }) => column === field.column)?.index ?? -1] ?? ABSENT;
  const parameters = given.map((_, at) => `$${at + 1}`);

  const compared = given.flatMap((field, at) => {
    const { index, column, columnSql } = field;
    const sent = `${parameters[at]}${column.typmod < 0 ? '' : `::${column.typeSql}`}`;
    const byEquals = shape[index] !== HUGE && hasTellingEquals(field);
    return shape[index] === EXACT ? [] : { stored: `t.${columnSql}`, sent, byEquals };
  });
  const images = compared.filter(({ byEquals }) => !byEquals);
  const rowOf = (side: 'stored' | 'sent') => `ROW(${images.map((pair) => pair[side]).join(', ')})`;
  const conditions = returning
    .filter((field) => markOf(field) === UNSURE || (markOf(field) === ABSENT && isFilledIn(field)))
    .flatMap((field) => fieldCondition(field, mapping) || []);
  conditions.unshift(...compared.flatMap(({ stored, sent, byEquals }) => (byEquals ? `${stored} = ${sent}` : [])));
  if (images.length > 0) conditions.unshift(`pg_catalog.record_image_eq(${rowOf('stored')}, ${rowOf('sent')})`);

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
