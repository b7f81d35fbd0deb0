import { findTable, missingTableMessage, type TableColumn, type TableInfo, tableLabel } from '../catalog/index.js';
import { type CallOptions, type Db, perform, type Session } from '../connection/index.js';
import {
  type Class,
  designTypeOf,
  type MappedColumn,
  type Mapping,
  mappingOf,
  preserveHint,
} from '../decorators/index.js';
import { invalidArgument, MappingError } from '../errors.js';
import { didYouMean } from '../suggest.js';
import { elementType, isJsonType, type PgAttribute, typeLabel } from '../values/index.js';
import { typeMismatch } from './declared-type.js';

/** One way in which a class does not fit the database. */
export interface SchemaProblem {
  readonly code: 'INVALID_MAPPING' | 'MISSING_TABLE' | 'MISSING_COLUMN' | 'MISSING_FIELD' | 'TYPE_MISMATCH';
  /** For people: what is wrong and what to do. It may change. */
  readonly message: string;
  /** The name of the class that was checked. */
  readonly className: string;
  /** The field at fault, where there is one. Inside an embedded object or a row value it is a dotted path. */
  readonly field?: string;
  /** The column at fault, where there is one. Inside a row value it is a dotted path. */
  readonly column?: string;
}

type Finding = Omit<SchemaProblem, 'className'>;

/** The columns that a class is compared with: a table's, or the attributes of a row value in one of them. */
interface RowType {
  /** Such as `the table "users"`. */
  readonly label: string;
  readonly columns: readonly PgAttribute[];
  /** The class's name and the fields that lead here, each with its dot. */
  readonly owner: string;
  readonly fieldPrefix: string;
  readonly columnPrefix: string;
}

/**
 * Compares classes with their tables, and gives what does not fit: an empty list when all is well. It only reads
 * the catalog. A class that cannot be mapped is a problem in the list, not an error.
 */
export async function checkSchema(db: Db, classes: readonly Class[], options?: CallOptions): Promise<SchemaProblem[]> {
  if (!Array.isArray(classes)) throw invalidArgument('checkSchema takes an array of classes after db.');
  return perform(db, { kind: 'other', name: 'checkSchema' }, options, async (session) => {
    const problems: SchemaProblem[] = [];
    for (const target of new Set<Class>(classes)) {
      const findings = await checkClass(session, target);
      problems.push(...findings.map((finding) => ({ ...finding, className: target.name })));
    }
    return problems;
  });
}

function asFindings(error: unknown): Finding[] {
  if (!(error instanceof MappingError) || error.code === 'NOT_A_CLASS') throw error;
  return [{ code: 'INVALID_MAPPING', message: error.message, ...(error.field && { field: error.field }) }];
}

/** What `checkSchema` finds for one class. `find` is for a caller that remembers tables. */
export function checkClass(session: Session, target: Class, find = findTable): Promise<Finding[]> {
  return compareWithTable(session, target, find).catch(asFindings);
}

async function compareWithTable(session: Session, target: Class, find: typeof findTable): Promise<Finding[]> {
  const mapping = mappingOf(target);
  for (const join of mapping.joins) mappingOf(join.target());
  if (mapping.table === undefined) {
    return [{ code: 'MISSING_TABLE', message: `${mapping.name} has no table to be checked against. Add @Table.` }];
  }
  const table = await find(session, mapping.table);
  if (table === undefined) {
    return [
      { code: 'MISSING_TABLE', message: `${mapping.name}: ${await missingTableMessage(session, mapping.table)}` },
    ];
  }
  const label = `the ${table.kind} "${tableLabel(mapping.table)}"`;
  const row = { label, columns: table.columns, owner: mapping.name, fieldPrefix: '', columnPrefix: '' };
  return [...checkColumns(mapping, row), ...checkRequired(mapping, table, label)];
}

function checkColumns(mapping: Mapping, row: RowType): Finding[] {
  const unclaimed = row.columns.filter(({ name }) => !mapping.columns.some((column) => column.name === name));
  return mapping.columns.flatMap((column): Finding[] => {
    if (column.computed) return [];
    const found = row.columns.find(({ name }) => name === column.name);
    if (found) return checkType(mapping, column, found, row);
    const field = row.fieldPrefix + column.field;
    const hint = didYouMean(
      column.name,
      unclaimed.map(({ name }) => name),
    );
    const message = `${row.owner}.${field} maps to "${column.name}", which ${row.label} does not have.${hint}${preserveHint(
      column,
      unclaimed.map(({ name }) => name),
    )}`;
    return [{ code: 'MISSING_COLUMN', message, field, column: row.columnPrefix + column.name }];
  });
}

function checkType(mapping: Mapping, column: MappedColumn, { name, type }: PgAttribute, row: RowType): Finding[] {
  const place = { field: row.fieldPrefix + column.field, column: row.columnPrefix + name };
  const mismatch = (declared: string, but: string): Finding => ({
    code: 'TYPE_MISMATCH',
    message: `${row.owner}.${place.field} is declared ${declared}, but "${name}" (${typeLabel(type)}) of ${row.label} ${but}`,
    ...place,
  });
  const element = elementType(type);
  if (column.json && !isJsonType(element)) {
    return [mismatch('@Json', 'is not JSON. Remove @Json, or make the column jsonb.')];
  }
  if (column.composite && element.kind !== 'composite') {
    return [mismatch('@Composite', 'holds no row value. Remove @Composite.')];
  }
  // Called for its error: a class that the function fails to give would otherwise show only at the first row.
  column.json?.target?.();

  const wrong = typeMismatch(designTypeOf(mapping, column), column, type);
  const findings = wrong ? [mismatch(`as ${wrong.declared}`, `reads as ${wrong.produced}. ${wrong.remedy}`)] : [];
  if (column.composite === undefined || element.kind !== 'composite') return findings;

  const inner = mappingOf(column.composite());
  const label = `the type "${element.name}"`;
  const prefixes = { fieldPrefix: `${place.field}.`, columnPrefix: `${place.column}.` };
  findings.push(...checkColumns(inner, { ...row, ...prefixes, label, columns: element.attributes }));
  for (const attribute of element.attributes) {
    if (inner.columns.some((each) => each.name === attribute.name)) continue;
    const message = `${row.owner}.${place.field}: ${inner.name} has no field for "${attribute.name}" of ${label}. Add one.`;
    findings.push({ code: 'MISSING_FIELD', message, ...place, column: prefixes.columnPrefix + attribute.name });
  }
  return findings;
}

const isWritable = ({ readOnly, scanner }: MappedColumn): boolean => !readOnly && (!scanner || !!scanner.format);

const isRequired = (column: TableColumn): boolean =>
  column.notNull && column.defaultSql === undefined && column.generatedSql === undefined && !column.identity;

/** Finds the columns that every insert through this class would fail on. */
function checkRequired(mapping: Mapping, table: TableInfo, label: string): Finding[] {
  if (table.kind === 'view' || table.kind === 'materialized view' || !mapping.columns.some(isWritable)) return [];
  return table.columns.filter(isRequired).flatMap(({ name }): Finding[] => {
    const column = mapping.columns.find((each) => each.name === name);
    // A readOnly field is how a class says that a trigger fills the column.
    if (column && (isWritable(column) || (column.readOnly && !column.computed && table.hasTriggers))) return [];
    const cause = column?.computed ? 'is computed' : column?.readOnly ? 'is readOnly' : 'has a scanner without format';
    const why = column ? `${mapping.name}.${column.field} ${cause}` : `${mapping.name} has no field for it`;
    const message = `${mapping.name} cannot be inserted: "${name}" of ${label} is NOT NULL without a default, and ${why}.`;
    return [{ code: 'MISSING_FIELD', message, ...(column && { field: column.field }), column: name }];
  });
}
