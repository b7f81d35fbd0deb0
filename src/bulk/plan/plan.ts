import { type TableColumn, type TableInfo, tableLabel } from '../../catalog/index.js';
import { fieldEncoder, type MappedColumn, preserveHint, warnOfJsonText } from '../../decorators/index.js';
import { WriteError } from '../../errors.js';
import { quoteIdentifier, quoteTable } from '../../sql/index.js';
import { didYouMean } from '../../suggest.js';
import { type Encoder, encoderFor } from '../../values/index.js';
import { type Action, pickFields, type WriteRequest } from '../options.js';
import type { WriteOptions } from '../types.js';
import { type CellReader, cellReader } from './cell-reader.js';
import { columnsRead, withParts } from './columns-read.js';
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
  readonly inserted: boolean;
  readonly updated: boolean;
  /** What an update gives it in place of its cell, by the option `set`. */
  readonly setSql: string | undefined;
}

/** The options that shape a plan. */
export type PlanOptions = Omit<
  WriteOptions,
  'onProgress' | 'onReject' | 'maxRejected' | 'signal' | 'timeout' | 'prepare'
>;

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
  /** Groups of updated fields. To set any of a group may fire a trigger, even if the value stays as it is. */
  readonly watched: readonly (readonly SentField[])[];
  /**
   * How several rows are written: by one statement, or by one for each. `together if it can` raises `needs order`, before
   * any row has drawn its key, where that would show.
   */
  readonly perRow: 'never' | 'when needed' | 'always';
  /** Whether an update also returns the stored row that it has nothing to set in. */
  readonly returnsUnchanged: boolean;
  /** A condition that each returned row `t` must meet, or its statement fails. */
  readonly readable?: string | undefined;
  readonly read: CellReader;
}

/** The request's options without those that differ from call to call. */
export function planOptions(request: WriteRequest): PlanOptions {
  const {
    onProgress: _onProgress,
    onReject: _onReject,
    maxRejected: _maxRejected,
    signal: _signal,
    timeout: _timeout,
    prepare: _prepare,
    ...options
  } = request.options;
  return options;
}

/** Works out the plan, or throws a `WriteError` that says why the request does not fit the table. */
export function makePlan(request: WriteRequest, table: TableInfo): WritePlan {
  const { action, mapping } = request;
  const options = planOptions(request);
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
  const { returning } = options;
  return {
    action,
    returnsUnchanged: request.operation === 'update',
    owner,
    table,
    tableSql: quoteTable(table),
    options,
    fields,
    key,
    returning: returning === true ? all : returning ? pick('returning', returning) : undefined,
    watched: watchedFields(table, fields),
    perRow: needsPerRow(table, action, key) ? 'always' : 'when needed',
    read,
  };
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

/** Whether a trigger may make duplicates of rows that are none, and writing them in order would not settle that. */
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

/** Whether the plan is an upsert on a key that no immediate index of its own guards, so that writers must take turns. */
export function needsAdvisoryLock({ action, key }: WritePlan): boolean {
  return action === 'upsert' && !key?.arbitrable;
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
