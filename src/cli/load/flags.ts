// The flags of `pgstruct load`, and the options of `loadFile` that they stand for.
import type { LoadOptions } from '../../load/index.js';
import { type Command, type Context, URL_OPTION, usageError } from '../command.js';

export const LOAD_FLAGS = {
  ...URL_OPTION,
  table: { value: 'name', help: 'The table to load into' },
  key: { value: 'a,b', multiple: true, help: 'The columns that identify a row (default: the primary key)' },
  'key-where': { value: 'sql', help: 'The predicate of a partial unique index' },
  index: { value: 'name', help: 'A unique index or constraint, in place of --key' },
  insert: { help: 'Insert, and update nothing' },
  'on-conflict': { value: 'ignore', help: 'Insert, and skip the rows that conflict' },
  duplicates: { value: 'which', help: 'Of rows with one key: last (default), first or error' },
  update: { value: 'a,b', multiple: true, help: 'The columns to update (default: all in the file)' },
  set: { value: 'column=sql', multiple: true, help: 'Update a column to this: "hits=stored.hits + 1"' },
  'update-where': { value: 'sql', help: 'Update only if this holds: "excluded.version > stored.version"' },
  'skip-unchanged': { help: 'Do not rewrite rows that are the same' },
  'override-identity': { help: 'Allow values for GENERATED ALWAYS AS IDENTITY' },
  'advance-sequences': { help: 'Move sequences past the values in the file' },
  'delete-missing': { help: 'Delete the stored rows whose key is not in the file' },
  'delete-where': { value: 'sql', help: 'With --delete-missing: only rows that meet this' },
  'max-deleted': { value: 'n', help: 'With --delete-missing: fail if it would delete more' },
  rejects: { value: 'file', help: 'Go on past refused records, and write them to this file' },
  'max-rejected': { value: 'n', help: 'Go on past refused records, but fail if there are more' },
  format: { value: 'name', help: 'csv, text or jsonl (default: by name and content)' },
  delimiter: { value: 'char', help: 'One character, or "tab" (default: found out)' },
  encoding: { value: 'name', help: 'Such as windows-1252 (default: UTF-8 or UTF-16)' },
  columns: { value: 'header=column', multiple: true, help: 'Load a header into a column; "header=" passes it over' },
  nulls: { value: 'text', multiple: true, help: 'A text that counts as an empty cell, such as NULL' },
  decimal: { value: 'mark', help: 'The mark before a fraction: . or ,' },
  'date-order': { value: 'order', help: 'DMY or MDY' },
  'time-zone': { value: 'zone', help: 'Of times that name none: UTC, Europe/Berlin, +02:00' },
  timeout: { value: 'ms', help: 'Roll back after this many milliseconds' },
  'dry-run': { help: 'Load and report, then roll back' },
  json: { help: 'Print the report as JSON' },
} satisfies Command['options'];

/** The flags as options. `loadFile` checks their values. */
export function loadOptions({ flag, text, list }: Context): LoadOptions {
  const given = (name: string) => flag(name) || undefined;
  const names = (name: string) => given(name) && list(name).flatMap((each) => each.split(',').map((n) => n.trim()));
  const whole = (name: string): number | undefined => {
    const value = text(name);
    if (value !== undefined && !/^\d{1,15}$/.test(value)) throw usageError(`--${name} takes a whole number.`);
    return value === undefined ? undefined : Number(value);
  };
  const pairs = (name: 'set' | 'columns', divide: (pair: string) => number) => {
    const entries = list(name).map((pair) => {
      const at = divide(pair);
      if (at < 0) throw usageError(`--${name} takes ${LOAD_FLAGS[name].value}.`);
      return [pair.slice(0, at).trim(), pair.slice(at + 1).trim() || null] as const;
    });
    if (new Set(entries.map(([key]) => key)).size < entries.length) throw usageError(`--${name} has one name twice.`);
    return given(name) && Object.fromEntries(entries);
  };
  const idle = ['delete-where', 'max-deleted'].find((name) => flag(name) && !flag('delete-missing'));
  if (idle) throw usageError(`--${idle} needs --delete-missing.`);
  const delimiter = text('delimiter');
  const where = text('delete-where');
  const options = {
    key: names('key'),
    keyWhere: text('key-where'),
    index: text('index'),
    mode: given('insert') && 'insert',
    onConflict: text('on-conflict'),
    duplicates: text('duplicates'),
    update: names('update'),
    set: pairs('set', (pair) => pair.indexOf('=')),
    updateWhere: text('update-where'),
    skipUnchanged: given('skip-unchanged'),
    overrideIdentity: given('override-identity'),
    // No rollback moves a sequence back.
    advanceSequences: flag('dry-run') ? undefined : given('advance-sequences'),
    deleteMissing: given('delete-missing') && {
      ...(where === undefined ? {} : { where }),
      max: whole('max-deleted'),
    },
    rejects: text('rejects'),
    maxRejected: whole('max-rejected'),
    format: text('format'),
    delimiter: delimiter === 'tab' || delimiter === '\\t' ? '\t' : delimiter,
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
