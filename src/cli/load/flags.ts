// The flags of `pgstruct load`, and the options of `loadFile` that they stand for.
import type { LoadOptions } from '../../load/index.js';
import { type Command, type Context, URL_OPTION, usageError } from '../command.js';

const grouped = (group: string, options: Command['options']): Command['options'] =>
  Object.fromEntries(Object.entries(options).map(([name, option]) => [name, { ...option, group }]));

export const LOAD_FLAGS: Command['options'] = {
  table: { value: 'name', help: 'The table to load into' },
  key: { value: 'a,b', multiple: true, help: 'The columns that identify a row (default: the primary key)' },
  create: { help: 'Create the table from the file if it is missing' },
  rejects: { value: 'file', help: 'Go on past refused records, and write them to this file' },
  'max-rejected': { value: 'n', help: 'Go on past refused records, but fail if there are more' },
  'dry-run': { help: 'Load and report, then roll back' },
  ...URL_OPTION,
  json: { help: 'Print the report as JSON' },
  timeout: { value: 'ms', help: 'Roll back after this many milliseconds' },
  ...grouped('Columns', {
    columns: { value: 'header=column', multiple: true, help: 'Load a header into a column; "header=" passes it over' },
    'ignore-unknown': { help: 'Pass over headers that name no column' },
    header: { value: 'a,,c', help: 'The columns of a file with no header line; an empty name passes one over' },
    value: { value: 'column=text', multiple: true, help: 'A constant for every row, such as shop=7' },
  }),
  ...grouped('Cells', {
    nulls: { value: 'text', multiple: true, help: 'A text that counts as an empty cell, such as NULL' },
    'column-nulls': { value: 'column=text', multiple: true, help: 'The same for one column' },
    decimal: { value: 'mark', help: 'The mark before a fraction: . or ,' },
    'date-order': { value: 'order', help: 'DMY or MDY' },
    'date-format': { value: 'column=format', multiple: true, help: 'Such as day=DD.MM.YY, at=epoch or at=epoch-ms' },
    'time-zone': { value: 'zone', help: 'Of times that name none: UTC, Europe/Berlin, +02:00' },
  }),
  ...grouped('The file', {
    format: { value: 'name', help: 'csv, jsonl, json, or text for a dump (default: by name and content)' },
    delimiter: { value: 'char', help: 'One character, or "tab" (default: found out)' },
    encoding: { value: 'name', help: 'Such as windows-1252 (default: UTF-8 or UTF-16)' },
    skip: { value: 'n', help: 'Leave out this many lines above the header' },
    'skip-last': { value: 'n', help: 'Leave out this many records at the end' },
    comment: { value: 'text', help: 'Leave out the lines that begin with this' },
    quote: { value: 'none', help: 'none: quotes are ordinary characters; ": they always quote' },
    escape: { value: '\\', help: 'A backslash escapes the next character, and \\N is NULL' },
    ragged: { help: 'Take cells that are missing at the end of a record as empty' },
  }),
  ...grouped('Deleting stored rows', {
    'delete-missing': { help: 'Delete the stored rows whose key is not in the file' },
    replace: { help: 'Delete the stored rows, and insert those of the file' },
    'delete-where': { value: 'sql', help: 'With either: only rows that meet this' },
    'max-deleted': { value: 'n', help: 'With either: fail if it would delete more' },
  }),
  ...grouped('Inserting and updating', {
    insert: { help: 'Insert, and update nothing' },
    'on-conflict': { value: 'ignore', help: 'Insert, and skip the rows that conflict' },
    duplicates: { value: 'which', help: 'Of rows with one key: last (default), first or error' },
    update: { value: 'a,b', multiple: true, help: 'The columns to update (default: all in the file)' },
    set: { value: 'column=sql', multiple: true, help: 'Update a column to this: "hits=stored.hits + 1"' },
    'update-where': { value: 'sql', help: 'Update only if this holds: "excluded.version > stored.version"' },
    'skip-unchanged': { help: 'Do not rewrite rows that are the same' },
    index: { value: 'name', help: 'A unique index or constraint, in place of --key' },
    'key-where': { value: 'sql', help: 'The predicate of a partial unique index' },
    'override-identity': { help: 'Allow values for GENERATED ALWAYS AS IDENTITY' },
    'advance-sequences': { help: 'Move sequences past the values in the file' },
  }),
};

/** The flags as options. `loadFile` checks their values. */
export function loadOptions({ flag, text, list }: Context): LoadOptions {
  const given = (name: string) => flag(name) || undefined;
  const names = (name: string) => given(name) && list(name).flatMap((each) => each.split(',').map((n) => n.trim()));
  const whole = (name: string): number | undefined => {
    const value = text(name);
    if (value !== undefined && !/^\d{1,15}$/.test(value)) throw usageError(`--${name} takes a whole number.`);
    return value === undefined ? undefined : Number(value);
  };
  const entriesOf = (name: string, divide = (pair: string) => pair.indexOf('=')) =>
    list(name).map((pair) => {
      const at = divide(pair);
      if (at < 0) throw usageError(`--${name} takes ${LOAD_FLAGS[name]?.value}.`);
      return [pair.slice(0, at).trim(), pair.slice(at + 1)] as const;
    });
  const pairs = (name: string, divide?: (pair: string) => number) => {
    const entries = entriesOf(name, divide).map(([key, value]) => [
      key,
      (name === 'value' ? value : value.trim()) || null,
    ]);
    if (new Set(entries.map(([key]) => key)).size < entries.length) throw usageError(`--${name} has one name twice.`);
    return given(name) && Object.fromEntries(entries);
  };
  const nulls = entriesOf('column-nulls');
  const nullsOf = (column: string) => nulls.filter(([key]) => key === column).map(([, value]) => value);
  const deletes = flag('delete-missing') || flag('replace') || undefined;
  const idle = ['delete-where', 'max-deleted'].find((name) => flag(name) && !deletes);
  if (idle) throw usageError(`--${idle} needs --delete-missing or --replace.`);
  const other = ['insert', 'delete-missing'].find((name) => flag(name) && flag('replace'));
  if (other) throw usageError(`--replace cannot go with --${other}.`);
  const delimiter = text('delimiter');
  const where = text('delete-where');
  const options = {
    key: names('key'),
    keyWhere: text('key-where'),
    index: text('index'),
    mode: flag('replace') ? 'replace' : given('insert') && 'insert',
    create: given('create'),
    onConflict: text('on-conflict'),
    duplicates: text('duplicates'),
    update: names('update'),
    set: pairs('set'),
    updateWhere: text('update-where'),
    skipUnchanged: given('skip-unchanged'),
    overrideIdentity: given('override-identity'),
    // No rollback moves a sequence back.
    advanceSequences: flag('dry-run') ? undefined : given('advance-sequences'),
    deleteMissing: deletes && {
      ...(where === undefined ? {} : { where }),
      max: whole('max-deleted'),
    },
    rejects: text('rejects'),
    maxRejected: whole('max-rejected'),
    format: text('format'),
    delimiter: delimiter === 'tab' || delimiter === '\\t' ? '\t' : delimiter,
    header: text('header')
      ?.split(',')
      .map((name) => name.trim()),
    skip: whole('skip'),
    skipLast: whole('skip-last'),
    comment: text('comment'),
    quote: text('quote'),
    escape: text('escape'),
    ragged: given('ragged'),
    ignoreUnknown: given('ignore-unknown'),
    values: pairs('value'),
    columnNulls: given('column-nulls') && Object.fromEntries(nulls.map(([column]) => [column, nullsOf(column)])),
    dateFormats: pairs('date-format'),
    encoding: text('encoding'),
    columns: pairs('columns', (pair) => pair.lastIndexOf('=')),
    nulls: given('nulls') && list('nulls'),
    decimal: text('decimal'),
    dateOrder: text('date-order')?.toUpperCase(),
    timeZone: text('time-zone'),
    timeout: whole('timeout'),
  };
  return options as LoadOptions;
}
