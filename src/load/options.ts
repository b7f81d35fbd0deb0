import { invalidArgument } from '../errors.js';
import { checkOptionNames, checkOptions, isPlainObject, NAME, oneOf, type Rule } from '../options.js';
import { encodingNamed } from './bytes/decode.js';
import { zoneNamed } from './cells/zone.js';
import type { FileOptions, LoadOptions } from './types.js';

const text = (expected: string, accepts: (value: string) => unknown): Rule => ({
  accepts: (value) => typeof value === 'string' && Boolean(accepts(value)),
  expected,
});

const FILE_RULES: Record<keyof FileOptions, Rule> = {
  mode: oneOf('upsert', 'insert'),
  format: oneOf('csv', 'text', 'jsonl'),
  delimiter: text('one character, and no quote or line break', (value) => /^[^"\r\n]$/.test(value)),
  encoding: text("the name of an encoding, such as 'windows-1252'", encodingNamed),
  columns: {
    accepts: (value) => isPlainObject(value) && Object.values(value).every((to) => to === null || NAME.accepts(to)),
    expected: "an object that gives each header a field's name or null",
  },
  nulls: {
    accepts: (value) => Array.isArray(value) && value.every((each) => typeof each === 'string'),
    expected: 'an array of texts',
  },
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

/** The options of a load, divided by who acts on them. */
export interface Settings {
  readonly file: FileOptions;
  readonly write: Omit<LoadOptions, keyof FileOptions>;
  /** Absent where the table and the header decide. */
  readonly mode: FileOptions['mode'];
}

export function settingsOf(given: object = {}): Settings {
  if (!isPlainObject(given)) throw invalidArgument('loadFile takes its options as an object.');
  checkOptionNames('loadFile', given, [...Object.keys(FILE_RULES), ...Object.keys(WRITE_OPTIONS)]);
  // An insert would refuse even `deleteMissing: false`.
  const isOff = (name: string) => given[name] === false && (name === 'deleteMissing' || name === 'skipUnchanged');
  const entries = Object.entries(given).filter(([name, value]) => value !== undefined && !isOff(name));
  const among = (rules: object) => Object.fromEntries(entries.filter(([name]) => Object.hasOwn(rules, name)));
  const file: FileOptions = checkOptions('loadFile', among(FILE_RULES), FILE_RULES);
  // With this, the write goes on past bad rows, and takes `maxRejected`.
  const write: Settings['write'] = { ...(file.rejects && { onReject: () => {} }), ...among(WRITE_OPTIONS) };
  const onlyFor = (mode: string) =>
    Object.entries(WRITE_OPTIONS).find(([name, use]) => use === mode && given[name])?.[0];
  const [upserting, inserting] = [onlyFor('upsert'), onlyFor('insert')];
  const isKeyed = write.key || write.keyWhere || write.index;
  const mode = file.mode ?? (inserting ? 'insert' : upserting || isKeyed ? 'upsert' : undefined);
  const idle = mode === 'insert' ? upserting : inserting;
  if (idle) throw invalidArgument(`An ${mode} has no use for the option ${idle}.`);
  return { file, write, mode };
}
