// The option `create`: reads a whole file, and designs a table that takes it.
import type { TableInfo } from '../../catalog/index.js';
import { invalidArgument, WriteError } from '../../errors.js';
import { quoteIdentifier, quoteTable, type TableName } from '../../sql/index.js';
import type { Text } from '../bytes/text.js';
import { type Conventions, conventionsOf } from '../cells/conventions.js';
import { type DateFormat, dateFormat } from '../cells/date-format.js';
import type { Names } from '../column-names.js';
import { columnNames, fold, foldLoosely, headerRenamer, renamer } from '../column-names.js';
import { invalidFile } from '../errors.js';
import type { Settings } from '../options.js';
import { CsvFile } from '../records/csv-file.js';
import { checkHeaderAlone, isNumeric } from '../records/doubtful-header.js';
import { Fault, faultError } from '../records/fault.js';
import { JsonArrayScanner } from '../records/json-array-scanner.js';
import { toJson } from '../records/json-values.js';
import type { Keyed, KeyedSource } from '../records/keyed-rows.js';
import { nestedPicker } from '../records/nested-members.js';
import { keyedSource, type Origin, openFile } from '../records/open.js';
import { eachRecord, type RecordFile, type Warn } from '../records/record-file.js';
import type { FileOptions } from '../types.js';
import { ColumnType } from './column-type.js';

/** As many as a table may have. */
const MAX_COLUMNS = 1600;
/** The most records below the header that are taken for units or for more headers. */
const MAX_SUBHEADERS = 3;

interface Column {
  readonly header: string;
  readonly name: string;
  readonly type: ColumnType;
}

/** Whether an option's `name` stands for this column. */
const isFor = (name: string, header: string, column: string) =>
  [header, column].some((each) => fold(each) === fold(name));

function newColumn(header: string, name: string, options: FileOptions, special?: Conventions): Column {
  const entries = <V>(option: Readonly<Partial<Record<string, V>>> = {}) =>
    Object.entries(option).flatMap(([key, value]) => (value !== undefined && isFor(key, header, name) ? [value] : []));
  const [pattern] = entries(options.dateFormats);
  const format = pattern === undefined ? undefined : (dateFormat(pattern) as DateFormat);
  const nulls = new Set([...(options.nulls ?? []), ...entries(options.columnNulls).flat()]);
  return { header, name, type: new ColumnType({ ...conventionsOf(options), ...special }, format, nulls) };
}

/** What a file is read with while it has no table. */
export async function openWithoutTable(text: Text, origin: Origin, options: FileOptions) {
  const renamed = renamer(options.columns);
  const names: Names = { knows: (header) => renamed(header) !== undefined, embeds: () => false };
  const file = await openFile(text, origin, names, options, () => {});
  if (file instanceof CsvFile && !options.header) checkHeaderAlone(file);
  // A column with no header gets a name.
  if (file instanceof CsvFile && !options.transform)
    file.unnamed = file.unnamed.filter((at) => at >= file.header.length);
  return { file, names };
}

type Refuse = (fault: Fault) => void;

async function columnsByPosition(
  file: CsvFile,
  text: Text,
  options: FileOptions,
  refuse: Refuse,
  warn: Warn,
): Promise<Column[]> {
  const { header } = file;
  const newColumns = () =>
    columnNames(header, headerRenamer(header, options)).map((name, at) =>
      name === null ? undefined : newColumn(header[at] as string, name, options, file.conventions),
    );
  const columns = newColumns();
  // If the first records have no number or date, `without` finds the types that the columns would have without them.
  let without: typeof columns = [];
  let [records, wordy, wordyEnd] = [0, 0, 0];
  await eachRecord(file, text, () => {
    const fault = file.fault();
    if (fault) return refuse(fault);
    for (let at = 0; at < columns.length; at++) columns[at]?.type.addCell(file.cell(at));
    if (records++ === wordy && wordy < MAX_SUBHEADERS && !header.some((_, at) => isNumeric(file.cell(at)))) {
      if (wordy++ === 0) without = newColumns();
      wordyEnd = file.current.lastLine;
    } else for (let at = 0; at < without.length; at++) without[at]?.type.addCell(file.cell(at));
  });
  const spoilt = columns.flatMap((column, at) =>
    column?.type.sql === 'text' && !column.type.note && (without[at]?.type.sql ?? 'text') !== 'text'
      ? `"${column.name}"`
      : [],
  );
  if (spoilt.length > 0) {
    const [these, them] =
      wordy === 1 ? [`Line ${wordyEnd}`, 'it'] : [`The ${wordy} records up to line ${wordyEnd}`, 'them'];
    warn(
      'PGSTRUCT_LOAD_TEXT_COLUMN',
      `${these} may be units or a second header. Only because of ${them}, these columns are text: ${spoilt.join(', ')}.\n` +
        `To leave ${them} out, set the option skip to ${wordyEnd}, and name the columns in the option header.`,
    );
  }
  const isWanted = ({ header, type }: Column) => header !== '' || type.isFilled || options.columns?.[''];
  return columns.filter((column): column is Column => Boolean(column && isWanted(column)));
}

async function columnsByKey(
  { file, names }: { file: RecordFile; names: Names },
  text: Text,
  source: KeyedSource,
  options: FileOptions,
  refuse: Refuse,
): Promise<Column[]> {
  const [pick, renamed] = [nestedPicker(options.columns, names), renamer(options.columns)];
  const columns = new Map<string, Column | undefined>();
  const addColumn = (header: string): void => {
    if (columns.size > MAX_COLUMNS)
      throw invalidFile('the records have more keys than a table has columns.', file.current.line);
    const earlier = [...columns.values()].filter((column) => column !== undefined);
    const headers = [...earlier.map((column) => column.header), header];
    const name = columnNames(headers, (each, at) => earlier[at]?.name ?? renamed(each)).at(-1);
    // The option columns may give two keys one column.
    const shared = earlier.find((column) => column.name === name);
    columns.set(
      header,
      name ? { ...(shared ?? newColumn(header, name, options, source.conventions)), header } : undefined,
    );
  };
  const add = (keyed: Keyed): void => {
    if (keyed instanceof Fault) refuse(keyed);
    for (const [header, json] of pick(keyed instanceof Fault ? [] : (keyed ?? []))) {
      if (!columns.has(header)) addColumn(header);
      columns.get(header)?.type.addJson(json, source.origin === 'json');
    }
  };
  await eachRecord(file, text, () => {
    const keyed = source.read();
    return keyed instanceof Promise ? keyed.then(add) : add(keyed);
  });
  return [...columns.values()].filter((column) => column !== undefined);
}

function constantColumns(options: FileOptions, others: readonly Column[]): Column[] {
  return Object.entries(options.values ?? {}).flatMap(([name, value]) => {
    if (value === undefined || others.some((other) => other.name === name)) return [];
    const column = newColumn(name, name, options);
    column.type.addJson(toJson(value), false);
    return [column];
  });
}

/** The column that a name in the option `key` stands for. */
function keyColumn(name: string, columns: readonly Column[]): string {
  const found =
    columns.find((each) => each.name === name) ?? columns.find((each) => isFor(name, each.header, each.name));
  if (found) return found.name;
  const names = columns.map((each) => each.name).join(', ');
  throw new WriteError(
    'NO_KEY',
    `The file has no column for "${name}", which is in the key.\nIts columns are ${names}.`,
    {
      field: name,
    },
  );
}

/** `key` in the names of the table's columns. It may name them by their headers, as it did when they were created. */
export function keyInColumns(key: readonly string[], { columns }: TableInfo, options: FileOptions): string[] {
  const names = columns.map(({ name }) => name);
  const renamed = renamer(options.columns);
  return key.map((name) => {
    const [alike, other] = names.filter((each) => foldLoosely(each) === foldLoosely(name));
    return names.includes(name) ? name : (renamed(name) ?? (other === undefined ? alike : undefined) ?? name);
  });
}

/**
 * Reads all of `text`. Gives the statement that creates the table, the key in its columns' names, and the options with
 * which the file is read in the same way again.
 */
export async function designTable(table: TableName, text: Text, origin: Origin, settings: Settings, warn: Warn) {
  const options = settings.file;
  if (settings.write.index || settings.write.keyWhere) {
    throw invalidArgument('A new table has no index but its primary key.\nName that in the option key alone.');
  }
  const opened = await openWithoutTable(text, origin, options);
  const { file } = opened;
  const refuse: Refuse = (fault) => {
    if (!settings.write.onReject) throw faultError(fault, file.current.line);
  };
  const source = keyedSource(file, origin, options);
  const read = source
    ? await columnsByKey(opened, text, source, options, refuse)
    : await columnsByPosition(file as CsvFile, text, options, refuse, warn);
  if (read.length === 0) throw invalidFile('The file has no columns from which to create a table.');
  const distinct = read.filter(({ name }, at) => read.findIndex((each) => each.name === name) === at);
  const columns = [...distinct, ...constantColumns(options, read)];

  for (const { name, type } of columns)
    if (type.note) warn('PGSTRUCT_LOAD_TEXT_COLUMN', `"${name}" is text: ${type.note}.`);
  const key = settings.primaryKey?.map((name) => keyColumn(name, columns));
  const lines = columns.map(({ name, type }) => `${quoteIdentifier(name)} ${type.sql}`);
  if (key) lines.push(`PRIMARY KEY (${key.map(quoteIdentifier).join(', ')})`);
  const found: FileOptions = {
    ...(source && {
      columns: { ...options.columns, ...Object.fromEntries(read.map(({ header, name }) => [header, name])) },
    }),
    ...(file.scanner instanceof JsonArrayScanner && { format: 'json' }),
    ...(file instanceof CsvFile && { delimiter: file.scanner.delimiter }),
  };
  return { sql: `CREATE TABLE ${quoteTable(table)} (\n  ${lines.join(',\n  ')}\n)`, key, found };
}
