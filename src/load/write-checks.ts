// Options of the write that do not go with what the file gives.
import { WriteError } from '../errors.js';
import { isBlank, tokenize } from '../sql/index.js';
import type { Destination, Field } from './destination.js';
import { lineError, place } from './errors.js';
import type { Settings } from './options.js';
import type { Warn } from './records/record-file.js';
import { getField } from './records/records.js';

type Sql = string | { readonly text: string } | undefined;

/** The SQL's tokens, with names as the server reads them, and without comments and string literals. */
function wordsOf(sql: Sql): string[] {
  const tokens = [...tokenize(typeof sql === 'string' ? sql : (sql?.text ?? ''))];
  return tokens
    .filter((token) => !isBlank(token) && token.kind !== 'string')
    .map(({ text }) => (text.startsWith('"') ? text.slice(1, -1).replaceAll('""', '"') : text.toLowerCase()));
}

/** Refuses `update`, and `excluded.x` in `set` or `updateWhere`, for a field that the file does not give. */
export function checkUpdated({ fields }: Destination, { write }: Settings, given: readonly Field[]): void {
  const refuse = (field: Field | undefined, option: string): void => {
    if (!field) return;
    const message =
      `The file has no column for "${field.name}", which the option ${option} names.\n` +
      'If it has another header there, name that in the option columns.';
    throw new WriteError('UNKNOWN_COLUMN', message, { field: field.name, column: field.column.name });
  };
  for (const name of write.update ?? []) {
    const named = fields.filter((field) => `${field.name}.`.startsWith(`${name}.`));
    if (!named.some((field) => given.includes(field) || write.set?.[field.name])) refuse(named[0], 'update');
  }
  // A column that is generated, or whose default is computed, has a value of its own in `excluded`.
  const lacking = fields.filter((field) => !given.includes(field) && !field.isComputed);
  const check = (sql: Sql, option: string): void => {
    const words = wordsOf(sql);
    const used = words.filter((_, at) => words[at - 2] === 'excluded' && words[at - 1] === '.');
    refuse(
      lacking.find(({ column }) => used.includes(column.name)),
      option,
    );
  };
  for (const sql of Object.values(write.set ?? {})) check(sql, 'set');
  check(write.updateWhere, 'updateWhere');
}

/** Warns of a `set` such as `now()`, which changes every row and so leaves `skipUnchanged` nothing to skip. */
export function warnOfRewrites({ write }: Settings, warn: Warn): void {
  if (!write.skipUnchanged || write.updateWhere) return;
  const alwaysChanges = (words: string[]) =>
    words.some((word) =>
      /^(?:now|current_time\w*|localtime\w*|\w+_timestamp|random|gen_random_uuid|nextval)$/.test(word),
    ) ||
    (words.includes('stored') && words.includes('+') && !words.includes('excluded'));
  const [name] = Object.entries(write.set ?? {}).find(([, sql]) => alwaysChanges(wordsOf(sql))) ?? [];
  if (name === undefined) return;
  warn(
    'PGSTRUCT_LOAD_ALWAYS_CHANGED',
    `With the option set, "${name}" changes in every row, so the option skipUnchanged skips none.\n` +
      'Say which rows count as changed in the option updateWhere: stored.price IS DISTINCT FROM excluded.price.',
  );
}

/** Watches for NULL in a key. Such a row matches no stored one, so that each load inserts it again. */
export class NullKeys {
  readonly #fields: readonly Field[];
  readonly #isSync: boolean;
  #count = 0;
  #first: { readonly field: Field; readonly line: number } | undefined;

  constructor(fields: readonly Field[], isSync: boolean) {
    this.#fields = fields;
    this.#isSync = isSync;
  }

  /** Throws in a sync, which would delete the stored row and make it anew. */
  check(row: object, line: number, rowIndex: number): void {
    for (const field of this.#fields) {
      const value = getField(row, field);
      if (value !== null && (value !== undefined || field.column.defaultSql !== undefined)) continue;
      if (this.#isSync) {
        const message = `${place(line)}: the key "${field.name}" is NULL, so deleteMissing cannot tell which stored row to keep.`;
        const details = { rowIndex, field: field.name, column: field.column.name };
        throw lineError('MISSING_KEY', line, `${message}\n${NULL_KEY_REMEDY}`, details);
      }
      this.#first ??= { field, line };
      this.#count++;
      return;
    }
  }

  report(warn: Warn): void {
    if (!this.#first) return;
    const records = this.#count === 1 ? '1 record has' : `${this.#count.toLocaleString('en')} records have`;
    warn(
      'PGSTRUCT_LOAD_NULL_KEY',
      `${records} NULL in the key, first in "${this.#first.field.name}" on line ${this.#first.line}. ` +
        `NULL matches no stored row, so each load inserts such a record again.\n${NULL_KEY_REMEDY}`,
    );
  }
}

const NULL_KEY_REMEDY = 'Fill the cells, or declare the unique index NULLS NOT DISTINCT.';
