import { invalidArgument } from '../errors.js';
import { checkOptionNames, checkOptions, FLAG, isPlainObject, NAME, oneOf, type Rule } from '../options.js';
import { encodingNamed } from './bytes/decode.js';
import { dateFormat } from './cells/date-format.js';
import { zoneNamed } from './cells/zone.js';
import type { FileOptions, LoadOptions } from './types.js';

const text = (expected: string, accepts: (value: string) => unknown): Rule => ({
  accepts: (value) => typeof value === 'string' && Boolean(accepts(value)),
  expected,
});

const isTexts = (value: unknown) => Array.isArray(value) && value.every((each) => typeof each === 'string');

const objectOf = (expected: string, accepts: (value: unknown) => boolean): Rule => ({
  accepts: (value) => isPlainObject(value) && Object.values(value).every(accepts),
  expected: `an object that gives ${expected}`,
});

const COUNT: Rule = {
  accepts: (value) => Number.isSafeInteger(value) && (value as number) >= 0,
  expected: 'a whole number, 0 or more',
};

const FILE_RULES: Record<keyof FileOptions, Rule> = {
  mode: oneOf('upsert', 'insert', 'replace'),
  create: FLAG,
  format: oneOf('csv', 'text', 'jsonl', 'json'),
  header: { accepts: (value) => isTexts(value) && (value as string[]).some(Boolean), expected: 'an array of names' },
  skip: COUNT,
  skipLast: COUNT,
  comment: text('the text with which a comment line begins', (value) => /^[^\r\n]+$/.test(value)),
  quote: oneOf('none', '"'),
  escape: oneOf('\\'),
  ragged: FLAG,
  ignoreUnknown: FLAG,
  delimiter: text('one character, and no quote or line break', (value) => /^[^"\r\n]$/.test(value)),
  encoding: text("the name of an encoding, such as 'windows-1252'", encodingNamed),
  columns: objectOf("each header a field's name or null", (to) => to === null || NAME.accepts(to)),
  nulls: { accepts: isTexts, expected: 'an array of texts' },
  columnNulls: objectOf('each column an array of texts', isTexts),
  dateFormats: objectOf('each column a pattern', NAME.accepts),
  values: objectOf('each field a value', () => true),
  transform: { accepts: (value) => typeof value === 'function', expected: 'a function' },
  decimal: oneOf('.', ','),
  dateOrder: oneOf('DMY', 'MDY'),
  timeZone: text("'UTC', a name such as 'Europe/Berlin', or an offset such as '+02:00'", zoneNamed),
  rejects: {
    accepts: (value) => NAME.accepts(value) || (value as URL | null)?.protocol === 'file:',
    expected: 'a path or a file URL',
  },
};

/** The options of a write, whose values the write checks. */
const WRITE_OPTIONS: Record<Exclude<keyof LoadOptions, keyof FileOptions>, 'both' | 'upsert' | 'insert'> = {
  table: 'both',
  key: 'both',
  keyWhere: 'both',
  index: 'both',
  update: 'upsert',
  set: 'upsert',
  updateWhere: 'upsert',
  deleteMissing: 'upsert',
  advanceSequences: 'both',
  onReject: 'both',
  maxRejected: 'both',
  onConflict: 'insert',
  duplicates: 'both',
  skipUnchanged: 'upsert',
  overrideIdentity: 'both',
  returning: 'both',
  onProgress: 'both',
  signal: 'both',
  timeout: 'both',
  prepare: 'both',
};

/** The stored rows that a sync or a replacement may delete, and how many of them. */
export type Deleting = Extract<LoadOptions['deleteMissing'], object>;

/** The options of a load, divided by who acts on them. */
export interface Settings {
  readonly file: FileOptions;
  readonly write: Omit<LoadOptions, keyof FileOptions>;
  /** How the rows are written. Absent where the table and the header decide. */
  readonly mode: 'upsert' | 'insert' | undefined;
  /** Present in a sync and in a replacement. */
  readonly deleting: Deleting | undefined;
  /** That of a table that is created. */
  readonly primaryKey: readonly string[] | undefined;
}

function checkFileOptions({ dateFormats = {}, delimiter, escape: backslash, format }: FileOptions): void {
  for (const [name, pattern] of Object.entries(dateFormats)) {
    const fault = dateFormat(pattern);
    if (typeof fault === 'string')
      throw invalidArgument(`The option dateFormats has a bad pattern for "${name}": ${fault}.`);
  }
  if (delimiter === '\\' && (backslash || format === 'text')) {
    throw invalidArgument('A backslash cannot be both the delimiter and the escape.');
  }
}

export function settingsOf(given: object = {}): Settings {
  if (!isPlainObject(given)) throw invalidArgument('loadFile takes its options as an object.');
  checkOptionNames('loadFile', given, [...Object.keys(FILE_RULES), ...Object.keys(WRITE_OPTIONS)]);
  // An insert would refuse even `deleteMissing: false`.
  const isOff = (name: string) => given[name] === false && (name === 'deleteMissing' || name === 'skipUnchanged');
  const entries = Object.entries(given).filter(([name, value]) => value !== undefined && !isOff(name));
  const among = (rules: object) => Object.fromEntries(entries.filter(([name]) => Object.hasOwn(rules, name)));
  const file: FileOptions = checkOptions('loadFile', among(FILE_RULES), FILE_RULES);
  checkFileOptions(file);
  // With this, the write goes on past bad rows, and takes `maxRejected`.
  const all: Settings['write'] = { ...(file.rejects && { onReject: () => {} }), ...among(WRITE_OPTIONS) };
  const { deleteMissing, key } = all;
  const isReplacing = file.mode === 'replace';
  const deleting = deleteMissing === true ? {} : deleteMissing || (isReplacing ? {} : undefined);
  const inserts = isReplacing || file.mode === 'insert';
  // To an insert, the key of a new table means nothing.
  const isKeyIdle = file.create && inserts && !all.onConflict && !all.duplicates;
  const isPassed = (name: string) => !(name === 'deleteMissing' && isReplacing) && !(name === 'key' && isKeyIdle);
  const write: Settings['write'] = Object.fromEntries(Object.entries(all).filter(([name]) => isPassed(name)));
  const onlyFor = (mode: string) =>
    Object.entries(WRITE_OPTIONS).find(([name, use]) => use === mode && write[name as keyof typeof write])?.[0];
  const [upserting, inserting] = [onlyFor('upsert'), onlyFor('insert')];
  const isKeyed = write.key || write.keyWhere || write.index;
  const isUpsert = file.mode === 'upsert' || (!inserting && (upserting || isKeyed));
  const mode = inserts ? 'insert' : isUpsert ? 'upsert' : inserting ? 'insert' : undefined;
  const idle = mode === 'insert' ? upserting : inserting;
  if (idle) throw invalidArgument(`${isReplacing ? 'A replacement' : `An ${mode}`} has no use for the option ${idle}.`);
  return { file, write, mode, deleting, primaryKey: key };
}
