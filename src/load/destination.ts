// What a file is loaded into: the fields, the headers that name them, and the key.
import type { WriteRequest } from '../bulk/index.js';
import { columnsIn, type TableColumn, type UniqueIndex } from '../catalog/index.js';
import { invalidArgument, WriteError } from '../errors.js';
import { didYouMean, nearMatch } from '../suggest.js';
import { baseType, isSpatialType } from '../values/index.js';
import type { Conventions } from './cells/conventions.js';
import type { Names } from './column-names.js';
import { columnNames, fold, foldLoosely, headerRenamer } from './column-names.js';
import { lineError, place } from './errors.js';
import { type Need, needing } from './needs.js';
import type { Settings } from './options.js';
import { isConstant, refusesNull, type TableFacts } from './table-facts.js';
import type { FileOptions } from './types.js';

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
  /** Whether the server computes its value for a row that does not give it. */
  readonly isComputed: boolean;
  /** The value of an empty cell. A default that is computed, as a serial's is, is left to the write: `undefined`. */
  readonly empty: string | null | undefined;
}

const REMEDY = 'Use the option columns to give a header a field, or to pass it over.';
/** The most headers that an error names, and that a result lists as passed over. */
const [MAX_LISTED, MAX_IGNORED] = [200, 10_000];

/** Headers are quoted in messages, and a line that is taken for one may be of any length. */
const shown = (header: string): string => JSON.stringify(header.length > 80 ? `${header.slice(0, 80)}…` : header);

const isSettled = ({ column }: Field) => column.defaultSql !== undefined && !column.volatileDefault;

export class Destination implements Names {
  /** The class's name, or else the table's. */
  readonly owner: string;
  readonly fields: readonly Field[];
  /** The fields of the key that may be NULL, and then match no stored row. */
  readonly nullableKey: readonly Field[];
  /** How the server spells values. */
  readonly conventions: Conventions;
  /** What `ignoreUnknown` has passed over. */
  readonly ignored = new Set<string>();
  readonly #options: FileOptions;
  readonly #keyColumns: readonly string[];
  /** From the most exact way to spell a header to the least: the fields that each spelling could mean. */
  readonly #spellings: readonly (readonly [(header: string) => string, Map<string, (Field | null)[]>])[];
  /** The same for `foldLoosely`. */
  readonly #loose: ReadonlyMap<string, (Field | null)[]>;
  readonly #renamed: readonly (readonly [header: string, field: Field | null])[];

  constructor({ table, defaults, ...conventions }: TableFacts, { mapping }: WriteRequest, { file, write }: Settings) {
    this.owner = mapping?.name ?? table.name;
    this.#options = file;
    this.conventions = conventions;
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
      const isComputed = generatedSql !== undefined || !isConstant(field.column.defaultSql ?? '');
      return { ...field, isKey, identifies: isKey || parts.includes(name), isRead, isComputed, empty };
    });
    this.fields = fields;
    const isOnKey = ({ columns }: UniqueIndex) =>
      columns.length === this.#keyColumns.length && columns.every(({ name }) => this.#keyColumns.includes(name ?? ''));
    const keyIndexes = key ? table.uniqueIndexes.filter(isOnKey) : index ? [index] : [];
    // An expression such as `coalesce(size, '')` may give NULL a value.
    const isBare = ({ name }: TableColumn) => Boolean(key) || index?.columns.some((each) => each.name === name);
    const mayBeNull = ({ isKey, column }: Field) =>
      isKey && isBare(column) && !refusesNull(table, column) && !column.generatedSql;
    const matchesNull = keyIndexes.some(({ nullsNotDistinct }) => nullsNotDistinct);
    this.nullableKey = matchesNull ? [] : fields.filter(mayBeNull);

    this.#renamed = Object.entries(file.columns ?? {}).map(([header, name]) => [
      header,
      name === null ? null : (this.#exactly(name) ?? this.#refuseName('columns', name)),
    ]);
    const byField = fields.map((field) => [field.name, field] as const);
    const byColumn = fields.map((field) => [field.column.name, field] as const);
    const same = (header: string) => header.trim();
    this.#spellings = [
      spelling((header) => header, this.#renamed),
      spelling(same, this.#renamed),
      spelling(fold, this.#renamed),
      spelling(same, byField),
      spelling(same, byColumn),
      spelling(fold, [...byField, ...byColumn]),
    ];
    // GeoJSON calls it "geometry", whatever the table does.
    const spatial = fields.filter(({ column }) => isSpatialType(baseType(column.type)));
    const aliases = spatial.map((field) => ['geometry', field] as const);
    this.#loose = spelling(foldLoosely, [...byField, ...byColumn, ...aliases])[1];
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

  embeds(header: string): boolean {
    return !this.knows(header) && this.embeddedIn(header).length > 0;
  }

  /** The field that a header names, or `null` if it is passed over. `all` are the headers of its line. */
  fieldFor(header: string, all: readonly string[], line: number): Field | null {
    const [field, other] = this.#candidates(header, all);
    if (field !== undefined && other === undefined) return field;
    if (field !== undefined) {
      const message = `${place(line)}: ${shown(header)} may mean "${field?.name}" or "${other?.name}".\n${REMEDY}`;
      const error = lineError('UNKNOWN_COLUMN', line, message, { field: header });
      throw needing(error, { option: 'columns', key: header, choices: [field?.name ?? null, other?.name ?? null] });
    }
    if (this.#options.ignoreUnknown) return this.#ignore(header);
    const isUnknown = (name: string) => name !== '' && name !== header && this.#candidates(name, all).length === 0;
    throw this.unknown([header, ...all.filter(isUnknown)], all, line);
  }

  /** The error for `headers`, which name nothing. `all` are the headers of their line. */
  unknown(headers: readonly string[], all: readonly string[], line: number, remedy = `\n${REMEDY}`): WriteError {
    const taken = all.flatMap((header) => this.#candidates(header, all));
    const free = this.fields.filter((field) => field.isRead && !taken.includes(field)).map(({ name }) => name);
    const listed = [...new Set(headers)].slice(0, MAX_LISTED);
    const guesses = listed.map((header) => nearMatch(foldLoosely(header.slice(0, 200)), free));
    const [first = '', ...others] = listed;
    const nor =
      others.length === 0 ? '' : ` Nor ${others.length === 1 ? 'does' : 'do'} ${others.map(shown).join(', ')}.`;
    const hint = guesses[0] === undefined ? '' : ` Did you mean "${guesses[0]}"?`;
    const message = `${place(line)}: ${shown(first)} names nothing in ${this.owner}.${hint}${nor}${remedy}`;
    const unfilled = free.filter((name) => !guesses.includes(name));
    const note = unfilled.length === 0 ? undefined : `the file gives nothing for ${unfilled.slice(0, 10).join(', ')}`;
    const needs = listed.map((key, at): Need => {
      const guess = guesses.indexOf(guesses[at]) === at ? guesses[at] : undefined;
      return { option: 'columns', key, choices: [guess ?? null], note: guess ? 'the names are only alike' : note };
    });
    const renames = needs.filter(({ choices }) => choices[0] !== null);
    const ignoring: Need = { option: 'ignoreUnknown', choices: [true], note };
    const error = lineError('UNKNOWN_COLUMN', line, message, { field: first });
    return needing(error, ...(needs.length - renames.length > 3 ? [...renames, ignoring] : needs));
  }

  /** The fields of a table that `create` made for this header, or `undefined` if it is another table. */
  fieldsAsCreated(header: readonly string[]): (Field | null | undefined)[] | undefined {
    const chosen = headerRenamer(header, this.#options);
    const byName = new Map(this.fields.map((field) => [field.name, field]));
    const fields = columnNames(header, chosen).map((name) => (name === null ? null : byName.get(name)));
    const fits = (name: string, at: number) => {
      if (name === '' || chosen(name, at) !== undefined) return true;
      return fields[at] !== undefined && (!byName.has(name) || fields.includes(byName.get(name)));
    };
    return header.every(fits) ? fields : undefined;
  }

  /** The field that a name in the option `header` stands for, or `null` if it is passed over. */
  namedInHeader(name: string): Field | null {
    const [field, other] = this.#candidates(name);
    if (field === undefined && this.#options.ignoreUnknown) return this.#ignore(name);
    return field === null && other === undefined ? null : this.named('header', name);
  }

  /** The field that an option names, by its own name, its column's or its header. */
  named(option: string, name: string): Field {
    const [field, other] = this.#candidates(name);
    const found = option === 'header' ? undefined : this.#exactly(name);
    return found ?? (field && other === undefined ? field : this.#refuseName(option, name));
  }

  /** Refuses a header in the option `columns` that the file lacks, if its field is then left without a column. */
  checkRenamed(given: readonly Field[], line?: number): void {
    for (const [header, field] of this.#renamed) {
      if (!field?.isRead || given.includes(field)) continue;
      if (this.#options.ignoreUnknown) this.#ignore(header);
      else {
        const lacking = line === undefined ? 'No record has' : `${place(line)}: the header has no`;
        const error = new WriteError('UNKNOWN_COLUMN', `${lacking} ${shown(header)}, which the option columns names.`, {
          field: field.name,
        });
        throw Object.assign(error, { line });
      }
    }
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

  #ignore(header: string): null {
    if (this.ignored.size < MAX_IGNORED) this.ignored.add(header);
    return null;
  }

  /** The fields that a header may mean. Among `all`, one that matches only loosely yields to any other for its field. */
  #candidates(header: string, all: readonly string[] = []): (Field | null)[] {
    if (header.length > 1000) return [];
    const close = (name: string) => {
      for (const [spell, fields] of this.#spellings) if (fields.has(spell(name))) return fields.get(spell(name));
      return undefined;
    };
    const found = close(header);
    if (found) return found;
    const loosely = (name: string) => this.#loose.get(foldLoosely(name)) ?? [];
    const [field, other] = loosely(header);
    const isTaken = all.some((name) => name !== header && (close(name) ?? loosely(name)).includes(field as Field));
    const isRenamed = this.#renamed.some(([, renamed]) => renamed === field);
    return field && !other && !isTaken && !isRenamed ? [field] : [];
  }

  #exactly(name: string): Field | undefined {
    return this.fields.find((each) => each.name === name) ?? this.fields.find(({ column }) => column.name === name);
  }

  #refuseName(option: string, name: string): never {
    const hint = didYouMean(
      name,
      this.fields.map((each) => each.name),
    );
    throw invalidArgument(`The option ${option} names "${name}", which ${this.owner} does not have.${hint}`);
  }
}

function spelling(spell: (name: string) => string, names: readonly (readonly [string, Field | null])[]) {
  const fields = new Map<string, (Field | null)[]>();
  for (const [name, field] of names) fields.set(spell(name), [...new Set([...(fields.get(spell(name)) ?? []), field])]);
  return [spell, fields] as const;
}
