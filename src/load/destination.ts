// What a file is loaded into: the fields, the headers that name them, and the key.
import type { WriteRequest } from '../bulk/index.js';
import { columnsIn, type TableColumn } from '../catalog/index.js';
import { invalidArgument, WriteError } from '../errors.js';
import { didYouMean } from '../suggest.js';
import type { MoneyFormat } from './cells/conventions.js';
import { lineError, place } from './errors.js';
import type { Settings } from './options.js';
import type { TableFacts } from './table-facts.js';

/** A field of the class, or by table name a column. */
export interface Field {
  readonly name: string;
  readonly path: readonly string[];
  readonly column: TableColumn;
  readonly isKey: boolean;
  /** Whether it is in the key, or a generated column of the key is made of it. */
  readonly identifies: boolean;
  /** False for one that a write passes over, such as a generated column. */
  readonly isRead: boolean;
  /** The value of an empty cell. A default that is computed, as a serial's is, is left to the write: `undefined`. */
  readonly empty: string | null | undefined;
}

/** A name without what does not count: case, spaces, hyphens, underscores, dots and invisible characters. */
function fold(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_.\p{Pd}\p{Cf}]/gu, '');
}

/** Headers are quoted in messages, and a line that is taken for one may be of any length. */
const shown = (header: string): string => JSON.stringify(header.length > 80 ? `${header.slice(0, 80)}…` : header);

const isSettled = ({ column }: Field) => column.defaultSql !== undefined && !column.volatileDefault;

export class Destination {
  /** The class's name, or else the table's. */
  readonly owner: string;
  readonly fields: readonly Field[];
  readonly money: MoneyFormat | undefined;
  readonly ranges: TableFacts['ranges'];
  readonly #keyColumns: readonly string[];
  /** From the most exact way to spell a header to the least: the fields that each spelling could mean. */
  readonly #spellings: readonly (readonly [(header: string) => string, Map<string, (Field | null)[]>])[];
  readonly #renamed: readonly (readonly [header: string, field: Field | null])[];

  constructor({ table, defaults, money, ranges }: TableFacts, { mapping }: WriteRequest, { file, write }: Settings) {
    this.owner = mapping?.name ?? table.name;
    this.money = money;
    this.ranges = ranges;
    const declared = table.columns.flatMap((column) => {
      if (!mapping) return { name: column.name, path: [column.name], column, readOnly: false };
      const mapped = mapping.columns.find(({ name, computed }) => name === column.name && !computed);
      return mapped ? { name: mapped.field, path: mapped.path, column, readOnly: mapped.readOnly } : [];
    });
    const { key } = write;
    const index = table.uniqueIndexes.find(({ name, primary }) => (write.index ? name === write.index : primary));
    const usedBy = (sql = '') => columnsIn(table.columns, sql).map(({ name }) => name);
    this.#keyColumns = key
      ? declared.filter(({ name }) => key.some((each) => `${name}.`.startsWith(`${each}.`))).map((f) => f.column.name)
      : [...new Set(index?.columns.flatMap(({ name, sql }) => name ?? usedBy(sql)))];
    const parts = table.columns.flatMap((each) =>
      this.#keyColumns.includes(each.name) ? usedBy(each.generatedSql) : [],
    );
    const fields = declared.map(({ readOnly, ...field }): Field => {
      const { name, generatedSql } = field.column;
      const isKey = this.#keyColumns.includes(name);
      const empty = generatedSql || defaults.has(field.column) ? defaults.get(field.column) : null;
      const isRead = isKey || (!readOnly && generatedSql === undefined);
      return { ...field, isKey, identifies: isKey || parts.includes(name), isRead, empty };
    });
    this.fields = fields;

    this.#renamed = Object.entries(file.columns ?? {}).map(([header, name]) => [header, this.#named(name)]);
    const byField = fields.map((field) => [field.name, field] as const);
    const byColumn = fields.map((field) => [field.column.name, field] as const);
    const same = (header: string) => header.trim();
    this.#spellings = [
      spelling(same, this.#renamed),
      spelling(fold, this.#renamed),
      spelling(same, byField),
      spelling(same, byColumn),
      spelling(fold, [...byField, ...byColumn]),
    ];
  }

  /** Whether a header names anything. */
  knows(header: string): boolean {
    return this.#candidates(header).length > 0;
  }

  /** The fields of the embedded object that a header names. */
  embeddedIn(header: string): Field[] {
    const name = fold(header);
    const isUnder = ({ path }: Field) => path.some((_, at) => at > 0 && fold(path.slice(0, at).join('')) === name);
    return this.fields.filter(isUnder);
  }

  /** The field that a header on this line names, or `null` if the option `columns` passes it over. */
  fieldFor(header: string, line: number): Field | null {
    const [field, other] = this.#candidates(header);
    if (field !== undefined && other === undefined) return field;
    const names = this.fields.map(({ name }) => name);
    const fault =
      field === undefined
        ? `names nothing in ${this.owner}.${didYouMean(fold(header.slice(0, 200)), names)}`
        : `may mean "${field?.name}" or "${other?.name}".`;
    const remedy = 'Use the option columns to give it a field, or to pass it over.';
    throw lineError('UNKNOWN_COLUMN', line, `${place(line)}: ${shown(header)} ${fault}\n${remedy}`, { field: header });
  }

  /** Refuses a header in the option `columns` that the file lacks, if its field is then left without a column. */
  checkRenamed(given: readonly Field[], line: number): void {
    const [header, field] = this.#renamed.find(([, field]) => field && !given.includes(field)) ?? [];
    if (header === undefined) return;
    const message = `${place(line)}: the header has no ${shown(header)}, which the option columns names.`;
    throw lineError('UNKNOWN_COLUMN', line, message, { field: field?.name });
  }

  /** How to write rows that give these fields. An upsert of rows without their key is refused. */
  modeFor({ mode, write }: Settings, given: readonly Field[]): 'upsert' | 'insert' {
    if (mode === 'insert') return mode;
    const key = this.fields.filter(({ isKey }) => isKey);
    const columns = given.map(({ column }) => column);
    const isGiven = (field: Field) =>
      given.includes(field) || columnsIn(columns, field.column.generatedSql ?? '').length > 0;
    // A default that is the same for all rows stands in for a part of the key.
    const missing = key.find((field) => !isGiven(field) && !(isSettled(field) && key.some(isGiven)));
    if (mode === undefined) {
      return key.length > 0 && key.length === this.#keyColumns.length && !missing ? 'upsert' : 'insert';
    }
    if (!missing) return mode;
    throw new WriteError(
      'NO_KEY',
      `The file has no column for "${missing.name}", which is in the ${write.key || write.index ? 'key' : 'primary key'}.\n` +
        'Name the fields that identify a row in the option key.',
      { field: missing.name, column: missing.column.name },
    );
  }

  /** Refuses an upsert whose records, now that all are known, gave no key and so would all be one row. */
  checkKeyGiven(settings: Settings, given: readonly Field[]): void {
    const isSame = (field: Field) =>
      field.isKey && !field.column.generatedSql ? isSettled(field) : !field.column.volatileDefault;
    const isOneKey = this.fields.filter(({ identifies }) => identifies).every(isSame);
    this.modeFor(isOneKey ? { ...settings, mode: 'upsert' } : settings, given);
  }

  #candidates(header: string): (Field | null)[] {
    for (const [spell, fields] of this.#spellings) {
      const found = header.length > 1000 ? undefined : fields.get(spell(header));
      if (found) return found;
    }
    return [];
  }

  #named(name: string | null): Field | null {
    if (name === null) return null;
    const { fields } = this;
    const field = fields.find((each) => each.name === name) ?? fields.find(({ column }) => column.name === name);
    if (field) return field;
    const hint = didYouMean(
      name,
      fields.map((each) => each.name),
    );
    throw invalidArgument(`The option columns names "${name}", which ${this.owner} does not have.${hint}`);
  }
}

function spelling(spell: (name: string) => string, names: readonly (readonly [string, Field | null])[]) {
  const fields = new Map<string, (Field | null)[]>();
  for (const [name, field] of names) fields.set(spell(name), [...new Set([...(fields.get(spell(name)) ?? []), field])]);
  return [spell, fields] as const;
}
