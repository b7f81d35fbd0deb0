import { type TableColumn, type TableInfo, tableLabel } from '../catalog/index.js';
import { fieldEncoder, type MappedColumn } from '../decorators/index.js';
import { WriteError } from '../errors.js';
import { quoteIdentifier, quoteTable } from '../sql/index.js';
import { didYouMean } from '../suggest.js';
import { type Encoder, encoderFor } from '../values/index.js';
import { type CellReader, cellReader } from './cell-reader.js';
import { chooseKey, type Key, primaryKeyOf } from './key.js';
import { type Action, pickFields, type WriteRequest } from './request.js';
import type { WriteOptions } from './types.js';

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
}

/** The options that shape a plan. */
export type PlanOptions = Omit<WriteOptions, 'onProgress' | 'signal' | 'timeout' | 'prepare'>;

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
  readonly read: CellReader;
}

/** Works out the plan, or throws a `WriteError` that says why the request does not fit the table. */
export function makePlan(request: WriteRequest, table: TableInfo): WritePlan {
  const { action, mapping } = request;
  const { onProgress: _onProgress, signal: _signal, ...options } = request.options;
  const owner = mapping?.name ?? table.name;
  const all = fieldsOf(request, table);
  const pick = (option: string, names: readonly string[]) => pickFields(owner, option, names, all);

  const keyFields = options.key && pick('key', options.key);
  const needsKey = action !== 'insert' || options.key || options.keyWhere || options.duplicates;
  const key = needsKey ? chooseKey(request, table, all, keyFields) : undefined;
  const isKey = (field: Field) => key?.columns.some(({ column }) => column === field.column) ?? false;

  const inserts = action === 'insert' || action === 'upsert';
  let updated: Field[] = [];
  if (action === 'upsert' || action === 'update') {
    const primaryKey = primaryKeyOf(table);
    updated = options.update
      ? pick('update', options.update)
      : all.filter((field) => !isKey(field) && !primaryKey.includes(field.column) && !whyNotUpdated(field));
    checkUpdated(owner, action, updated);
  }

  // An inserted row's generated key is computed; a stored row's is given.
  const isSent = (field: Field) =>
    (inserts && isWritable(field)) ||
    updated.includes(field) ||
    (isKey(field) && !(inserts && field.column.generatedSql));
  const fields = all.filter(isSent).map((field, index): SentField => {
    const { column, mapped } = field;
    const { type, typmod } = column;
    return {
      ...field,
      index,
      columnSql: quoteIdentifier(column.name),
      path: mapped?.path ?? [column.name],
      encoder: mapped ? fieldEncoder(mapped, type, { typmod }) : encoderFor(type, { typmod }),
      inserted: inserts && isWritable(field),
      updated: updated.includes(field),
    };
  });

  const read = cellReader({
    owner,
    fields,
    knownKeys: mapping ? undefined : table.columns.map((column) => column.name),
    required: inserts ? [] : fields.filter(isKey),
    refused: action === 'insert' ? fields.filter((field) => needsOverride(field, options)) : [],
  });
  const { returning } = options;
  return {
    action,
    owner,
    table,
    tableSql: quoteTable(table),
    options,
    fields,
    key,
    returning: returning === true ? all : returning ? pick('returning', returning) : undefined,
    read,
  };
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
          `${didYouMean(mapped.name, columns.keys())}\nName its column with @Column, or mark it with @Ignore.`,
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
export function notUpdatable(owner: string, field: string, column: string, why: string): WriteError {
  const message = `${owner}.${field} cannot be updated: it is ${why}.\nTake it out of the option update.`;
  return new WriteError('NOT_UPDATABLE', message, { field, column });
}
