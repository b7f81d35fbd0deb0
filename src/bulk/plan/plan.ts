import { type TableColumn, type TableInfo, tableLabel } from '../../catalog/index.js';
import { fieldEncoder, type MappedColumn, preserveHint, warnOfJsonText } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import { Lru } from '../../lru.js';
import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import type { TypedColumn } from '../../statement/index.js';
import { didYouMean } from '../../suggest.js';
import { type Encoder, encoderFor } from '../../values/index.js';
import { type Action, type PlanOptions, pickFields, planOptions, type WriteRequest } from '../options.js';
import { type CellReader, cellReader } from './cell-reader.js';
import { sequenceOf, takesParameter } from './column-sql.js';
import { columnsRead, inputColumnsRead, readsTable, withParts } from './columns-read.js';
import { chooseKey, type Key, primaryKeyOf } from './key.js';
import { keyColumnsOf, mayRewriteKey, needsPerRow } from './order.js';

/** A field of the class together with its column. By table name, each column is its own field. */
export interface Field {
  readonly name: string;
  readonly column: TableColumn;
  readonly mapped: MappedColumn | undefined;
}

/** A field whose values are sent to the server. */
export interface SentField extends Field {
  /** Its place in `WritePlan.fields`, and so in a row's cells. */
  readonly index: number;
  readonly columnSql: string;
  readonly path: readonly string[];
  readonly encoder: Encoder;
  /** Whether a plain parameter of the column's type stores what COPY would. The direct route needs that. */
  readonly takesParameter: boolean;
  readonly inserted: boolean;
  readonly updated: boolean;
  /** What an update gives it in place of its cell, by the option `set`. */
  readonly setSql: string | undefined;
}

/** How one class is written to one state of one table. It holds nothing of any rows, and serves every route. */
export interface WritePlan {
  readonly action: Action;
  /** The name of the class, or else of the table, for messages. */
  readonly owner: string;
  readonly table: TableInfo;
  readonly tableSql: string;
  readonly options: PlanOptions;
  readonly fields: readonly SentField[];
  /** Absent for an insert that neither names a conflict's key nor looks for duplicates. */
  readonly key: Key | undefined;
  readonly returning: readonly Field[] | undefined;
  /** The columns of those. The scan finds its cached reader by the identity of this list. */
  readonly returnedColumns: readonly TypedColumn[];
  /** Groups of updated fields. To set any of a group may fire a trigger, even if the value stays as it is. */
  readonly watched: readonly (readonly SentField[])[];
  /**
   * How several rows are written: by one statement, or by one for each. With `when needed`, the one statement
   * raises `needs order` if order would matter, before any row has used a sequence value.
   */
  readonly perRow: 'never' | 'when needed' | 'always';
  /** Whether an update also returns the stored row that it has nothing to set in. */
  readonly returnsUnchanged: boolean;
  /** Whether the write must count the duplicates that it drops. */
  readonly countsDuplicates: boolean;
  /** The columns of the input row that the caller's SQL may read. */
  readonly excluded: readonly TableColumn[];
  readonly read: CellReader;
  /** What `chooseRoute` has found for each shape of input. */
  readonly isDirect: Lru<string, boolean>;
}

/** Works out the plan, or throws a `WriteError` that says why the request does not fit the table. */
export function makePlan(request: WriteRequest, table: TableInfo): WritePlan {
  const { action, mapping } = request;
  const options = planOptions(request.options);
  const owner = mapping?.name ?? table.name;
  const all = fieldsOf(request, table);
  const pick = (option: string, names: readonly string[]) => pickFields(owner, option, names, all);

  const keyFields = options.key && pick('key', options.key);
  const needsKey = action !== 'insert' || options.key || options.keyWhere || options.index || options.duplicates;
  const key = needsKey ? chooseKey(request, table, all, keyFields) : undefined;
  const isKey = (field: Field) => key?.columns.some(({ column }) => column === field.column) ?? false;

  const inserts = action === 'insert' || action === 'upsert';
  const setSql = new Map(
    Object.entries(options.set ?? {}).flatMap(([name, sql]) =>
      pick('set', [name]).map((field) => [field, sql as string]),
    ),
  );
  for (const field of setSql.keys()) {
    const why = isKey(field) ? 'part of the key' : whyNotUpdated(field);
    if (why !== undefined) throw notUpdatable(owner, field.name, field.column.name, why, 'set');
  }
  const consulted = [...setSql.values(), options.updateWhere as string | undefined].flatMap((sql) =>
    sql ? withParts(table, columnsRead(table, sql)) : [],
  );
  let updated: Field[] = [];
  if (action === 'upsert' || action === 'update') {
    const primaryKey = primaryKeyOf(table);
    updated = options.update
      ? pick('update', options.update)
      : all.filter((field) => !isKey(field) && !primaryKey.includes(field.column) && !whyNotUpdated(field));
    updated = [...new Set([...updated, ...setSql.keys()])];
    checkUpdated(owner, action, updated);
  }

  // An inserted row's generated key is computed. An upsert only compares it with one that is given.
  const isSent = (field: Field) =>
    (inserts && isWritable(field)) ||
    updated.includes(field) ||
    (consulted.includes(field.column) && !field.column.generatedSql) ||
    (isKey(field) && !(action === 'insert' && field.column.generatedSql));
  const fields = all.filter(isSent).map((field, index): SentField => {
    const { column, mapped } = field;
    const { type, typmod } = column;
    const label = `${owner}.${field.name}`;
    const remedy = mapped ? 'declare the field with @Column({ scanner: scanners.text })' : 'JSON.parse it';
    const how = { typmod, onJsonText: () => warnOfJsonText(label, label, remedy) };
    return {
      ...field,
      index,
      columnSql: quoteIdentifier(column.name),
      path: mapped?.path ?? [column.name],
      encoder: request.encoderFor?.(column) ?? (mapped ? fieldEncoder(mapped, type, how) : encoderFor(type, how)),
      takesParameter: takesParameter(column),
      inserted: inserts && isWritable(field),
      updated: updated.includes(field),
      setSql: setSql.get(field),
    };
  });

  const read = cellReader({
    owner,
    fields,
    mapping,
    columns: mapping && action === 'delete' ? undefined : table.columns.map((column) => column.name),
    replacing: options.update ? [] : fields.filter((field) => field.updated && !field.setSql),
    locating: action === 'insert' ? [] : fields.filter(isKey),
    required: inserts ? [] : fields.filter(isKey),
    refused: action === 'insert' ? fields.filter((field) => needsOverride(field, options)) : [],
  });
  const returning =
    options.returning === true ? all : options.returning ? pick('returning', options.returning) : undefined;
  return {
    action,
    returnsUnchanged: request.operation === 'update',
    owner,
    table,
    tableSql: quoteTable(table),
    options,
    fields,
    key,
    returning,
    returnedColumns: (returning ?? []).map(({ column: { name, type } }) => ({ name, type })),
    countsDuplicates: request.onDetails !== undefined,
    watched: watchedFields(table, fields),
    excluded: inputColumnsRead(table, userSqlOf({ options })),
    perRow: needsPerRow(table, action, key) || readsTable(table, userSqlOf({ options })) ? 'always' : 'when needed',
    read,
    isDirect: new Lru(256),
  };
}

/** All the SQL in `set` and `updateWhere`, to search it. */
export function userSqlOf({ options }: Pick<WritePlan, 'options'>): string {
  return [...Object.values(options.set ?? {}), options.updateWhere ?? ''].join('\n').trim();
}

function watchedFields(table: TableInfo, fields: readonly SentField[]): SentField[][] {
  const updated = fields.filter((field) => field.updated);
  // Another server's triggers are unknown here.
  if (table.remote || table.baseTable?.remote) return updated.map((field) => [field]);
  return table.watchedColumns
    .map((names) => updated.filter(({ column }) => names.includes(column.name)))
    .filter((group) => group.length > 0);
}

/** The fields that a row's key is made of. */
export function keyFieldsOf({ key, fields, table }: WritePlan): SentField[] {
  const parts = key ? withParts(table, keyColumnsOf(table, { ...key, predicateSql: undefined })) : [];
  return fields.filter(({ column }) => parts.includes(column));
}

/** Whether it matters to the plan if a key is in the input twice. */
export function mindsDuplicates({ action, options }: WritePlan): boolean {
  if (action === 'insert') return options.duplicates !== undefined;
  return action !== 'delete' || Boolean(options.returning) || options.duplicates === 'error';
}

/** Whether a trigger may give two different rows one key, and writing them in order would not give the right result. */
export function comparesStoredKeys({ action, options: { duplicates, onConflict }, table, key }: WritePlan): boolean {
  if (key === undefined || duplicates === undefined) return false;
  // The index refuses the second row, and to read keys takes a privilege that an insert does not.
  if (action === 'insert' && !onConflict && key.arbitrable && key.unique) return false;
  return (action === 'insert' || (action === 'upsert' && duplicates !== 'last')) && mayRewriteKey(table, 'insert', key);
}

/** Whether a search for bad rows must write them one by one too. Rows may satisfy a deferred trigger only together. */
export function dryRunsPerRow({ perRow, table }: WritePlan): boolean {
  return perRow === 'always' && !table.rowTriggers.some(({ timing }) => timing === 'deferred');
}

/** Whether the plan can take its rows a part at a time, with the same result as all at once. */
export function isDivisible(plan: WritePlan): boolean {
  // A foreign key is checked at the end of each statement, and a row may refer to a later one.
  return !mindsDuplicates(plan) && !plan.table.referencesItself && !plan.options.advanceSequences;
}

/** Whether the plan is an upsert whose key has no immediate unique index, so that it needs the table's advisory lock. */
export function needsAdvisoryLock({ action, key }: WritePlan): boolean {
  return action === 'upsert' && !key?.arbitrable;
}

/** The unique columns on which `onConflict` could skip a row for the value that a sequence has given it. */
export function sequencesInConflict(
  { options, table, key, fields }: WritePlan,
  isGiven: (field: SentField) => boolean,
) {
  if (!options.onConflict || !table.canSelect) return [];
  return table.columns.filter((column) => {
    const isAlone = (columns: readonly { name: string | undefined }[]) =>
      columns.length === 1 && columns[0]?.name === column.name;
    const conflicts =
      options.key || options.index
        ? [key?.columns.map((each) => each.column) ?? []]
        : table.uniqueIndexes.map(({ columns }) => columns);
    const isDrawn =
      column.canCallDefault && sequenceOf(column) && !fields.some((field) => field.column === column && isGiven(field));
    return isDrawn && conflicts.some(isAlone);
  });
}

/** Whether inserting a value into this field is an error. */
export function needsOverride(field: SentField, options: PlanOptions): boolean {
  return field.inserted && field.column.identity === 'always' && !options.overrideIdentity;
}

function fieldsOf({ mapping }: WriteRequest, table: TableInfo): Field[] {
  if (mapping === undefined) return table.columns.map((column) => ({ name: column.name, column, mapped: undefined }));
  const columns = new Map(table.columns.map((column) => [column.name, column]));
  return mapping.columns
    .filter((mapped) => !mapped.computed)
    .map((mapped) => {
      const column = columns.get(mapped.name);
      if (column) return { name: mapped.field, column, mapped };
      throw new WriteError(
        'UNKNOWN_COLUMN',
        `${mapping.name}.${mapped.field} maps to the column "${mapped.name}", which "${tableLabel(table)}" does not have.` +
          `${didYouMean(mapped.name, columns.keys())}${preserveHint(mapped, columns.keys())}\nName its column with @Column, or mark it with @Ignore.`,
        { field: mapped.field, column: mapped.name },
      );
    });
}

function isWritable({ column, mapped }: Field): boolean {
  return column.generatedSql === undefined && !mapped?.readOnly;
}

function whyNotUpdated({ column, mapped }: Field): string | undefined {
  if (column.generatedSql !== undefined) return 'a generated column';
  if (column.identity === 'always') return 'GENERATED ALWAYS AS IDENTITY';
  if (mapped?.readOnly) return 'readOnly';
  return mapped?.insertOnly ? 'insertOnly' : undefined;
}

function checkUpdated(owner: string, action: Action, updated: readonly Field[]): void {
  if (action === 'update' && updated.length === 0) {
    throw new WriteError('NOTHING_TO_UPDATE', `${owner} has no field to update beside its key.`);
  }
  for (const field of updated) {
    const why = whyNotUpdated(field);
    if (why !== undefined) throw notUpdatable(owner, field.name, field.column.name, why);
  }
}

/** The error for a field in the option `update` that is never updated. `why` follows "it is". */
export function notUpdatable(owner: string, field: string, column: string, why: string, option = 'update'): WriteError {
  const message = `${owner}.${field} cannot be updated: it is ${why}.\nTake it out of the option ${option}.`;
  return new WriteError('NOT_UPDATABLE', message, { field, column });
}
