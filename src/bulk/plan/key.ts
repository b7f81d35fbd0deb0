import { columnsIn, type TableColumn, type TableInfo, tableLabel, type UniqueIndex } from '../../catalog/index.js';
import { WriteError } from '../../errors.js';
import { didYouMean } from '../../suggest.js';
import type { WriteRequest } from '../options.js';

interface KeyField {
  readonly name: string;
  readonly column: TableColumn;
}

/** What makes two rows the same row. */
export interface Key {
  /** `collate` is the clause, with its leading space, under which the index compares the column. */
  readonly columns: readonly { readonly column: TableColumn; readonly collate: string }[];
  /** The parts that are no plain columns, of an index that the option `index` names. */
  readonly expressions: readonly { readonly sql: string; readonly collate: string }[];
  /** The fields' names, for messages. */
  readonly fields: readonly string[];
  /** Rows that do not meet it have no key. */
  readonly predicateSql: string | undefined;
  readonly nullsNotDistinct: boolean;
  /** Whether at most one stored row can have a given key. */
  readonly unique: boolean;
  /** Whether `ON CONFLICT` can name it. */
  readonly arbitrable: boolean;
  /** Whether an index finds the stored rows of one key. */
  readonly indexed: boolean;
  /** In a loop, the variable that has the row's key. The server prunes partitions by it before it opens any. */
  readonly variable?: string | undefined;
  /** Further conditions on the stored row `t`, which let the server open only the partitions that the input names. */
  readonly within?: readonly string[] | undefined;
  /** Whether a statement that stores a key twice fails, in this table or in a view's base table. */
  readonly enforced: boolean;
  /** The name of its constraint, if that is checked only at the commit. */
  readonly deferred: string | undefined;
  /** The name of a `WITHOUT OVERLAPS` constraint, which `ON CONFLICT` takes only by name and only to do nothing. */
  readonly temporal: string | undefined;
}

const DEFAULT_COLLATION = 'pg_catalog."default"';

/** The columns of the primary key; none if there is none. */
export function primaryKeyOf(table: TableInfo): TableColumn[] {
  const names = table.uniqueIndexes.find((index) => index.primary)?.columns ?? [];
  return names.flatMap(({ name }) => table.columns.filter((column) => column.name === name));
}

/** Finds the index behind the fields `named`, or behind the primary key. Throws if the write needs one that is not there. */
export function chooseKey(
  request: WriteRequest,
  table: TableInfo,
  all: readonly KeyField[],
  named: readonly KeyField[] | undefined,
): Key {
  const { keyWhere } = request.options;
  const chosen = namedIndex(request, table);
  const fields = chosen ? indexFields(request, chosen, all) : (named ?? primaryKeyFields(request, table, all));
  const expressions = (chosen?.columns ?? []).flatMap(({ sql, collation }) =>
    sql === undefined ? [] : { sql, collate: collation ? ` COLLATE ${collation}` : '' },
  );
  const covering = table.uniqueIndexes.filter(
    ({ columns }) =>
      columns.length === fields.length + expressions.length &&
      fields.every(({ column }) => columns.some(({ name }) => name === column.name)) &&
      expressions.every(({ sql }) => columns.some((each) => each.sql === sql)),
  );
  const index = chosen ?? (keyWhere === undefined ? wholeIndex(covering) : partialIndex(covering, keyWhere));
  const isKey = (names: readonly (string | null)[]) =>
    names.length === fields.length && fields.every(({ column }) => names.includes(column.name));
  const inserts = request.action === 'insert' || request.action === 'upsert';
  // An index does not reach into tables that inherit.
  const isInherited = table.kind === 'table' && table.hasChildren;
  const isIndexed =
    (index !== undefined && !index.temporal && (inserts || keyWhere === undefined)) ||
    table.btrees.some(({ columns, predicateSql }) => !predicateSql && isKey(columns.slice(0, fields.length)));
  const key: Key = {
    columns: fields.map(({ column }) => {
      const collation = index?.columns.find(({ name }) => name === column.name)?.collation ?? column.collation;
      const plain = collation === undefined || (collation === DEFAULT_COLLATION && collation === column.collation);
      return { column, collate: plain ? '' : ` COLLATE ${collation}` };
    }),
    expressions,
    fields: [...fields, ...expressions.flatMap(({ sql }) => fieldsIn(table, all, sql))].map(({ name }) => name),
    // An insert's conflicts follow the index, even where `keyWhere` is narrower. An update or delete obeys the caller.
    predicateSql: (inserts ? index?.predicateSql : undefined) ?? keyWhere,
    nullsNotDistinct: index?.nullsNotDistinct ?? false,
    unique: index !== undefined && (inserts || keyWhere === undefined) && !isInherited,
    arbitrable: index !== undefined && !covering.some((each) => each.deferrable || each.temporal),
    indexed:
      isIndexed &&
      !isInherited &&
      !table.remote &&
      !(table.rowSecurity && fields.some(({ column }) => !column.leakproof)),
    enforced: index ? !index.deferred : table.remote || (table.baseUniqueKeys ?? []).some(isKey),
    deferred: index?.deferred ? index.name : undefined,
    temporal: index?.temporal ? index.name : undefined,
  };
  if (index === undefined) checkWithoutIndex(request, table, all, key, covering);
  return key;
}

function fieldsIn(table: TableInfo, all: readonly KeyField[], sql: string): KeyField[] {
  return all.filter(({ column }) => columnsIn(table.columns, sql).includes(column));
}

function namedIndex({ options }: WriteRequest, table: TableInfo): UniqueIndex | undefined {
  if (options.index === undefined) return undefined;
  const index = table.uniqueIndexes.find(({ name }) => name === options.index);
  if (index) return index;
  const names = table.uniqueIndexes.map(({ name }) => name);
  const others = names.length > 0 ? ` It has ${names.map((name) => `"${name}"`).join(', ')}.` : ' Use the option key.';
  throw new WriteError(
    'NO_UNIQUE_INDEX',
    `"${tableLabel(table)}" has no unique index "${options.index}".${didYouMean(options.index, names) || others}`,
  );
}

function indexFields({ mapping }: WriteRequest, index: UniqueIndex, all: readonly KeyField[]): KeyField[] {
  return index.columns.flatMap(({ name }) => {
    const field = all.find(({ column }) => column.name === name);
    if (field || name === undefined) return field ?? [];
    const message = `${mapping?.name} has no field for "${name}", which is in the index "${index.name}".\nAdd the field.`;
    throw new WriteError('NO_KEY', message, { column: name });
  });
}

function wholeIndex(covering: readonly UniqueIndex[]): UniqueIndex | undefined {
  const whole = covering.filter((index) => index.predicateSql === undefined);
  return whole.find((index) => index.nullsNotDistinct) ?? whole[0];
}

/** The server prints a predicate with its own brackets, casts and case. */
const gist = (sql: string): string => sql.toLowerCase().replace(/::(character varying|[\w."]+)|[\s()"]/g, '');

/** Only the server can prove that `keyWhere` implies an index's predicate, and it does so for `ON CONFLICT`. */
function partialIndex(covering: readonly UniqueIndex[], keyWhere: string): UniqueIndex | undefined {
  const partial = covering.filter((index) => index.predicateSql !== undefined);
  const same = partial.find((index) => gist(index.predicateSql as string) === gist(keyWhere));
  if (same || partial.length < 2) return same ?? partial[0];
  return { ...(partial[0] as UniqueIndex), predicateSql: keyWhere };
}

function primaryKeyFields(request: WriteRequest, table: TableInfo, all: readonly KeyField[]): KeyField[] {
  const columns = primaryKeyOf(table);
  if (columns.length === 0) {
    throw new WriteError(
      'NO_KEY',
      `The ${table.kind} "${tableLabel(table)}" has no primary key.\n` +
        `Name the fields that identify a row in the option key.${otherKeys(table, all)}`,
    );
  }
  return columns.map((column) => {
    const field = all.find((each) => each.column === column);
    if (field) return field;
    throw new WriteError(
      'NO_KEY',
      `${request.mapping?.name} has no field for "${column.name}", which is in the primary key of "${tableLabel(table)}".\n` +
        `Add the field, or name others in the option key.${otherKeys(table, all)}`,
      { column: column.name },
    );
  });
}

function checkWithoutIndex(
  { action, options }: WriteRequest,
  table: TableInfo,
  all: readonly KeyField[],
  key: Key,
  covering: readonly UniqueIndex[],
): void {
  if (table.remote && options.onConflict && options.key) {
    throw new WriteError(
      'NO_UNIQUE_INDEX',
      `"${tableLabel(table)}" keeps rows in foreign tables, where PostgreSQL allows no conflict on a named key.\n` +
        'Leave out the option key, to skip rows that conflict on any unique index of the other server.',
    );
  }
  // Views and foreign tables cannot have an index, so there the caller's key is trusted to be unique.
  const needsIndex = action === 'upsert' || (options.onConflict && options.key);
  if (!needsIndex || table.remote || table.kind === 'view') return;
  const columns = key.columns.map(({ column }) => `"${column.name}"`).join(', ');
  const partial = covering.find((index) => index.predicateSql !== undefined);
  let remedy = `Create one, or choose another key.${otherKeys(table, all)}`;
  if (partial)
    remedy = `The index "${partial.name}" is partial: pass keyWhere: ${JSON.stringify(partial.predicateSql)}.`;
  else if (covering.length > 0) remedy = 'Its index on them is whole: leave out keyWhere.';
  else {
    const computed = table.uniqueIndexes.find((index) => {
      const used = index.columns.flatMap(
        ({ name, sql }) => name ?? columnsIn(table.columns, sql ?? '').map((each) => each.name),
      );
      return index.columns.some(({ sql }) => sql) && key.columns.every(({ column }) => used.includes(column.name));
    });
    const parts = computed?.columns.map(({ name, sql }) => name ?? sql).join(', ');
    if (computed)
      remedy = `The index "${computed.name}" is on (${parts}): pass index: '${computed.name}' in place of key.`;
  }
  const kind = options.keyWhere === undefined ? 'unique' : 'partial unique';
  throw new WriteError('NO_UNIQUE_INDEX', `"${tableLabel(table)}" has no ${kind} index on (${columns}).\n${remedy}`);
}

function otherKeys(table: TableInfo, all: readonly KeyField[]): string {
  const keys = table.uniqueIndexes
    .map((index) => index.columns.map(({ name }) => all.find((field) => field.column.name === name)?.name))
    .filter((names) => !names.includes(undefined))
    .map((names) => `[${names.map((name) => `'${name}'`).join(', ')}]`);
  return keys.length === 0 ? '' : ` Did you mean ${[...new Set(keys)].join(' or ')}?`;
}

/** The error for a new row whose key came from a default, such as a sequence, and is already stored. */
export function defaultKeyTaken(
  { table, key }: { table: TableInfo; key: Key | undefined },
  rowIndex: number,
): WriteError {
  const fields = key?.fields ?? [];
  return new WriteError(
    'DEFAULT_KEY_TAKEN',
    `Row ${rowIndex} left its key (${fields.join(', ')}) to the default, which gave one that "${tableLabel(table)}" already has.\n` +
      'If a sequence has fallen behind the stored keys, move it on with setval.',
    { rowIndex, field: fields.length === 1 ? fields[0] : undefined },
  );
}
