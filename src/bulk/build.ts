// Statements for callers who run them by themselves. With no catalog to ask, these know only what the class declares.

import type { MappedColumn } from '../decorators/index.js';
import { invalidArgument, WriteError } from '../errors.js';
import { quoteIdentifier, quoteTable } from '../sql/index.js';
import { MAX_PARAMETERS } from '../wire/index.js';
import { duplicateKey } from './apply.js';
import { type BuiltValue, builtValue } from './build-value.js';
import { placeError } from './cell-error.js';
import { assertRow, cellReader } from './cell-reader.js';
import { notUpdatable } from './plan.js';
import { listRows, pickFields, requestFor, type WriteRequest } from './request.js';
import type { Columns, FieldPath, InsertOptions, Returning, Row, Target, UpsertOptions } from './types.js';

/** A statement for pg's `query`, or for `exec` and `select`. */
export interface BuiltStatement {
  text: string;
  values: unknown[];
}

type Running = 'onProgress' | 'signal' | 'timeout' | 'prepare';

interface BuildField {
  readonly name: string;
  readonly index: number;
  readonly path: readonly string[];
  readonly column: { readonly name: string };
  readonly mapped: MappedColumn | undefined;
}

type Cells = readonly (BuiltValue | undefined)[];

const columnList = (fields: readonly BuildField[]): string =>
  fields.map(({ column }) => quoteIdentifier(column.name)).join(', ');

function fieldsOf({ mapping, options }: WriteRequest, rows: readonly object[]): BuildField[] {
  if (mapping) {
    return mapping.columns
      .filter((mapped) => !mapped.computed)
      .map((mapped, index) => ({ name: mapped.field, index, path: mapped.path, column: mapped, mapped }));
  }
  const names = new Set<string>();
  for (const [rowIndex, row] of rows.entries()) {
    assertRow(row, rowIndex);
    for (const name of Object.keys(row)) names.add(name);
  }
  const returned = Array.isArray(options.returning) ? options.returning : [];
  for (const name of [...(options.key ?? []), ...(options.update ?? []), ...returned]) names.add(name);
  return [...names].map((name, index) => ({ name, index, path: [name], column: { name }, mapped: undefined }));
}

class Builder {
  readonly fields: readonly BuildField[];
  readonly rows: readonly Cells[];
  readonly #request: WriteRequest;
  readonly owner: string;

  constructor(request: WriteRequest, input: unknown) {
    const rows = listRows(request, input);
    this.#request = request;
    this.owner = request.mapping?.name ?? request.table.name;
    this.fields = fieldsOf(request, rows);
    const read = cellReader({
      owner: this.owner,
      fields: this.fields,
      knownKeys: undefined,
      required: [],
      refused: [],
    });
    const cells: unknown[] = [];
    this.rows = rows.map((row, rowIndex) => {
      read(row, rowIndex, cells);
      return this.fields.map((field) => this.#build(field, cells[field.index], rowIndex));
    });
  }

  pick(option: string, names: readonly string[]): BuildField[] {
    return pickFields(this.owner, option, names, this.fields);
  }

  conflictTarget(): string {
    const { key, keyWhere } = this.#request.options;
    if (key === undefined && keyWhere !== undefined) throw invalidArgument('The option keyWhere needs the option key.');
    return key ? ` (${columnList(this.pick('key', key))})${keyWhere ? ` WHERE ${keyWhere}\n` : ''}` : '';
  }

  /** As many INSERTs as the parameters of `rows` need, each followed by `conflict`. */
  statements(rows: readonly Cells[], conflict: string): BuiltStatement[] {
    const { table, options, mapping } = this.#request;
    const { returning, overrideIdentity } = options;
    const given = this.fields.filter(({ index }) => rows.some((cells) => cells[index] !== undefined));
    let tail = conflict;
    if (returning === true) tail += ` RETURNING ${mapping ? columnList(this.fields) : '*'}`;
    else if (returning) tail += ` RETURNING ${columnList(this.pick('returning', returning))}`;
    const into = `INSERT INTO ${quoteTable(table)} AS t`;
    if (given.length === 0) {
      return rows.length === 0
        ? []
        : [{ text: `${into} SELECT FROM generate_series(1, ${rows.length})${tail}`, values: [] }];
    }

    const head = `${into} (${columnList(given)})${overrideIdentity ? ' OVERRIDING SYSTEM VALUE' : ''} VALUES `;
    const perStatement = Math.floor(MAX_PARAMETERS / given.length);
    return Array.from({ length: Math.ceil(rows.length / perStatement) }, (_, part) => {
      const values: unknown[] = [];
      const place = (cell: BuiltValue | undefined) => (cell ? `$${values.push(cell.value)}${cell.cast}` : 'DEFAULT');
      const tuples = rows
        .slice(part * perStatement, (part + 1) * perStatement)
        .map((cells) => `(${given.map(({ index }) => place(cells[index])).join(', ')})`);
      return { text: `${head}${tuples.join(', ')}${tail}`, values };
    });
  }

  #build({ name, column, mapped }: BuildField, value: unknown, rowIndex: number): BuiltValue | undefined {
    if (value === undefined || mapped?.readOnly) return undefined;
    try {
      return builtValue(value, mapped);
    } catch (error) {
      throw placeError(error, { owner: this.owner, field: name, column: column.name, rowIndex });
    }
  }
}

/** Gives the statements that insert `rows`, in their order: none for no rows, several if one cannot hold them all. */
export function buildInsert<T extends object = Columns>(
  target: Target<T>,
  rows: Iterable<Row<NoInfer<T>>>,
  options?: Omit<InsertOptions<NoInfer<T>, Returning<NoInfer<T>>>, Running | 'duplicates'>,
): BuiltStatement[] {
  const request = requestFor('buildInsert', target, options);
  const builder = new Builder(request, rows);
  const conflict = request.options.onConflict ? ` ON CONFLICT${builder.conflictTarget()} DO NOTHING` : '';
  return builder.statements(builder.rows, conflict);
}

/** Keeps one row of those whose keys are spelled alike. The server refuses any duplicates that this cannot see. */
function winners({ options }: WriteRequest, rows: readonly Cells[], key: readonly BuildField[]): Cells[] {
  // Which rows a partial index covers only the server can tell.
  if (options.keyWhere) return [...rows];
  const seen = new Map<string, number>();
  const losers = new Set<number>();
  for (const [rowIndex, cells] of rows.entries()) {
    const values = key.map(({ index }) => cells[index]?.value ?? null);
    if (values.includes(null)) continue;
    const spelling = JSON.stringify(values, (_, value) => (typeof value === 'number' ? String(value) : value));
    const earlier = seen.get(spelling);
    if (earlier !== undefined && options.duplicates === 'error') {
      throw duplicateKey(
        key.map(({ name }) => name),
        rowIndex,
        earlier,
      );
    }
    if (earlier !== undefined) losers.add(options.duplicates === 'first' ? rowIndex : earlier);
    if (!losers.has(rowIndex)) seen.set(spelling, rowIndex);
  }
  return rows.filter((_, rowIndex) => !losers.has(rowIndex));
}

function conflictAction(updated: readonly BuildField[], skipUnchanged: boolean | undefined): string {
  if (updated.length === 0) return 'DO NOTHING';
  const columns = updated.map(({ column }) => quoteIdentifier(column.name));
  const record = (alias: string) => `ROW(${columns.map((column) => `${alias}.${column}`).join(', ')})`;
  const where = skipUnchanged ? ` WHERE pg_catalog.record_image_ne(${record('t')}, ${record('excluded')})` : '';
  return `DO UPDATE SET ${columns.map((column) => `${column} = excluded.${column}`).join(', ')}${where}`;
}

/**
 * Gives `INSERT … ON CONFLICT DO UPDATE` statements. Rows that leave out different fields go into different statements,
 * so that an update leaves those fields alone. `key` is required, since there is no catalog to find the primary key in.
 */
export function buildUpsert<T extends object = Columns>(
  target: Target<T>,
  rows: Iterable<Row<NoInfer<T>>>,
  options: Omit<UpsertOptions<NoInfer<T>, Returning<NoInfer<T>>>, Running> & {
    readonly key: readonly NoInfer<FieldPath<T>>[];
  },
): BuiltStatement[] {
  const request = requestFor('buildUpsert', target, options);
  const { key: keyNames, update, skipUnchanged } = request.options;
  if (keyNames === undefined) {
    throw new WriteError('NO_KEY', 'buildUpsert has no database to look the primary key up in.\nPass the option key.');
  }
  const builder = new Builder(request, rows);
  const key = builder.pick('key', keyNames);
  const updatable = (
    update ? builder.pick('update', update) : builder.fields.filter((field) => !key.includes(field))
  ).filter(({ name, mapped }) => {
    const fixed = mapped?.insertOnly || mapped?.readOnly;
    if (fixed && update)
      throw notUpdatable(builder.owner, name, mapped.name, mapped.readOnly ? 'readOnly' : 'insertOnly');
    return !fixed;
  });

  const groups = new Map<string, { updated: BuildField[]; rows: Cells[] }>();
  for (const cells of winners(request, builder.rows, key)) {
    const updated = updatable.filter(({ index }) => cells[index] !== undefined);
    const shape = updated.map(({ index }) => index).join();
    const group = groups.get(shape) ?? { updated, rows: [] };
    groups.set(shape, group);
    group.rows.push(cells);
  }
  const conflict = ` ON CONFLICT${builder.conflictTarget()} `;
  return [...groups.values()].flatMap((group) =>
    builder.statements(group.rows, conflict + conflictAction(group.updated, skipUnchanged)),
  );
}
