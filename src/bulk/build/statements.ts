// Statements for callers who run them by themselves. With no catalog to ask, these know only what the class declares.

import { type MappedColumn, valueAt, warnOfJsonText } from '../../decorators/index.js';
import { invalidArgument, WriteError } from '../../errors.js';
import { quoteIdentifier, quoteLiteral, quoteTable } from '../../sql/index.js';
import { isJsonText } from '../../values/index.js';
import { MAX_PARAMETERS } from '../../wire/index.js';
import { duplicateKey } from '../general/refusals.js';
import { iterableRows, pickFields, requestFor, type WriteRequest } from '../options.js';
import { assertRow, cellReader } from '../plan/cell-reader.js';
import { notUpdatable } from '../plan/plan.js';
import { placeError } from '../rows/cell-error.js';
import type { Columns, FieldPath, InsertOptions, Returning, Row, Target, UpsertOptions } from '../types.js';
import { type BuiltValue, builtValue } from './value.js';

/** A statement for pg's `query`, or for `exec` and `select`. */
export interface BuiltStatement {
  text: string;
  values: unknown[];
}

type Running =
  | 'onProgress'
  | 'signal'
  | 'timeout'
  | 'prepare'
  | 'onReject'
  | 'maxRejected'
  | 'deleteMissing'
  | 'index'
  | 'set'
  | 'updateWhere'
  | 'advanceSequences';

interface BuildField {
  readonly name: string;
  readonly index: number;
  readonly path: readonly string[];
  readonly column: { readonly name: string };
  readonly mapped: MappedColumn | undefined;
}

type Cells = readonly ((BuiltValue & { readonly unread?: boolean }) | undefined)[];

const columnList = (fields: readonly BuildField[]): string =>
  fields.map(({ column }) => quoteIdentifier(column.name)).join(', ');

/** By table name the fields are the keys of the rows, so each row adds those that are new to `fields`. */
function addColumns(fields: BuildField[], names: readonly string[]): void {
  for (const [at, name] of names.entries()) {
    if (fields[at]?.name === name || fields.some((field) => field.name === name)) continue;
    fields.push({ name, index: fields.length, path: [name], column: { name }, mapped: undefined });
  }
}

class Builder {
  readonly fields: BuildField[];
  readonly rows: readonly Cells[];
  readonly #request: WriteRequest;
  readonly owner: string;

  constructor(request: WriteRequest, input: unknown) {
    const { mapping, options, table } = request;
    const owner = mapping?.name ?? table.name;
    const fields: BuildField[] = (mapping?.columns ?? [])
      .filter((mapped) => !mapped.computed)
      .map((mapped, index) => ({ name: mapped.field, index, path: mapped.path, column: mapped, mapped }));
    this.#request = request;
    this.owner = owner;
    this.fields = fields;
    const replacing = options.update ? [] : fields;
    const locating = fields.filter(({ name }) => request.action === 'upsert' && options.key?.includes(name));
    const rules = { owner, fields, mapping, columns: undefined, replacing, locating, required: [], refused: [] };
    const read = mapping && cellReader(rules);
    // Each row is taken as it is yielded, since a generator may change it for the next.
    this.rows = Array.from(iterableRows(request, input), (row, rowIndex) => {
      assertRow(row, rowIndex);
      if (!read) addColumns(fields, Object.keys(row));
      const cells = read ? [] : fields.map(({ path }) => valueAt(row, path));
      const unread = read?.(row, rowIndex, cells);
      return fields.map((field) => {
        const built = this.#build(field, cells[field.index], rowIndex);
        return built && unread?.includes(field.index) ? { ...built, unread: true } : built;
      });
    });
    const returned = Array.isArray(options.returning) ? options.returning : [];
    if (!mapping) addColumns(fields, [...(options.key ?? []), ...(options.update ?? []), ...returned]);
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
    if (mapped?.json && !mapped.scanner && isJsonText(value)) {
      warnOfJsonText(`${this.owner}.${name}`, `${this.owner}.${name}`, 'remove @Json');
    }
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
  const dropped = new Set<number>();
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
    if (earlier !== undefined) dropped.add(options.duplicates === 'first' ? rowIndex : earlier);
    if (!dropped.has(rowIndex)) seen.set(spelling, rowIndex);
  }
  return rows.filter((_, rowIndex) => !dropped.has(rowIndex));
}

/** Whether the stored and the proposed row differ in any of the fields. */
function differSql(fields: readonly BuildField[]): string {
  const record = (alias: string) =>
    `ROW(${fields.map(({ column }) => `${alias}.${quoteIdentifier(column.name)}`).join(', ')})`;
  return `pg_catalog.record_image_ne(${record('t')}, ${record('excluded')})`;
}

function conflictAction(owner: string, { updated, unread }: Group, skipUnchanged: boolean | undefined): string {
  if (updated.length === 0) return 'DO NOTHING';
  const conditions = unread.map((field) => {
    const why = `${owner}.${field.name} was not read, and another value is stored. Select it, or pass the option update.`;
    // SQL has no RAISE, but the server quotes the text of a failed cast.
    return `(CASE WHEN ${differSql([field])} THEN ${quoteLiteral(why)} ELSE 'true' END)::bool`;
  });
  if (skipUnchanged) conditions.push(differSql(updated));
  const assignments = updated.map(
    ({ column }) => `${quoteIdentifier(column.name)} = excluded.${quoteIdentifier(column.name)}`,
  );
  return `DO UPDATE SET ${assignments.join(', ')}${conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : ''}`;
}

/** Rows that set the same fields. `unread` are those of them that hold an initial value which was never read. */
interface Group {
  readonly updated: readonly BuildField[];
  readonly unread: readonly BuildField[];
  readonly rows: Cells[];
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

  const groups = new Map<string, Group>();
  for (const cells of winners(request, builder.rows, key)) {
    const updated = updatable.filter(({ index }) => cells[index] !== undefined);
    const unread = updated.filter(({ index }) => cells[index]?.unread);
    const shape = [updated, unread].map((fields) => fields.map(({ index }) => index)).join(';');
    const group = groups.get(shape) ?? { updated, unread, rows: [] };
    groups.set(shape, group);
    group.rows.push(cells);
  }
  const conflict = ` ON CONFLICT${builder.conflictTarget()} `;
  return [...groups.values()].flatMap((group) =>
    builder.statements(group.rows, conflict + conflictAction(builder.owner, group, skipUnchanged)),
  );
}
